"""The search for the precoder and the taps of least error probability."""
