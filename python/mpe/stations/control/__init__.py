"""The base station's control loop, which runs in a process of its own so that it never holds up samples."""
