"""Channel models, and following a channel through its reports, on plain arrays."""
