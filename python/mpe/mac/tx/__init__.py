"""The transmitting end: which frame goes out, with what, and when."""
