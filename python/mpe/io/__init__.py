"""Reading and writing files: channels, records, captures, checkpoints and designs."""
