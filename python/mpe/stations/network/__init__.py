"""IP packets and datagrams at the two stations, and the feedback path's sockets with their key."""
