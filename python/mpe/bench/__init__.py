"""Benchmarks. Each module has `measure(effort)`, and each speed is a ratio of two runs made in turn."""
