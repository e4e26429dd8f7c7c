"""What a real band does to samples: tones, neighbours, bursts, clipping and drops."""
