"""Channels as bare samples."""
