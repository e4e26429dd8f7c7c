"""Counters, and the likely cause when they look wrong."""
