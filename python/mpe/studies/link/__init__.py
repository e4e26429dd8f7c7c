"""The whole link over the simulated radio."""
