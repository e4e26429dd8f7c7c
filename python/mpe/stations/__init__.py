"""The base station and the user station: all that `gr-mpe tx` and `gr-mpe rx` do, callable from Python."""
