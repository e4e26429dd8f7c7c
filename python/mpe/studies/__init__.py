"""The demo, sweeps, link runs and figures."""
