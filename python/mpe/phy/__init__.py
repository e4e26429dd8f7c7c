"""Bits to samples and back, on plain arrays. docs/reference/frame.md is the specification."""
