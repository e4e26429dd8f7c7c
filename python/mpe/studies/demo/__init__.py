"""The demo: the symbol-level blocks beside theory."""
