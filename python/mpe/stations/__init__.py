"""The two ends of a link as flowgraphs, their feedback, and file transfer."""
