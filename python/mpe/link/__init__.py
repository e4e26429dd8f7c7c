"""The on-air link on plain arrays: frame format, synchronisation and estimation. See docs/frame.md."""
