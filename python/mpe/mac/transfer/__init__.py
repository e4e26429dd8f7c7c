"""Byte streams over reliable packets."""
