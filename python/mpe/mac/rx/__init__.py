"""The receiving end: reports and packets from what a user hears."""
