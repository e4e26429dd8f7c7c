"""SigMF, read by its specification."""
