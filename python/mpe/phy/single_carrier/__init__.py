"""The single-carrier waveform: one pulse, and one tap for each user."""
