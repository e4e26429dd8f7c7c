"""Every message and tag that the blocks exchange: its encoding and its checks. The manual gives their keys."""
