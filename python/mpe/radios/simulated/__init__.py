"""The parts of `simulated_radio`: `sink` puts samples on a `Timeline`, and `air` takes them to the users."""
