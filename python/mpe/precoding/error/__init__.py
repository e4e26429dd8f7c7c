"""The error probability of a given precoder."""
