"""Monte Carlo studies on arrays, and their workers."""
