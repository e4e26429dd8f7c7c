"""The demo, sweeps, figures, benchmarks and the two ends of a link: what the commands run."""
