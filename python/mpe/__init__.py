"""Minimum-probability-of-error precoding for GNU Radio."""

__version__ = "1.0.0"
