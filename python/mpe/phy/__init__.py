"""Bits to samples and back, on plain arrays. docs/frame.md is the specification."""
