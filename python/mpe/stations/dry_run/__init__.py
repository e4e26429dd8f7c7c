"""Does this computer keep up? Each station against the wall clock, on made-up reports or samples and with no radio."""
