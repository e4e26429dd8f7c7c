"""Reports in, plans out: track the channels, select the users, design, and choose the rates."""
