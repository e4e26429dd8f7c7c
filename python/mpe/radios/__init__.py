"""Where samples go and come from, behind one interface."""
