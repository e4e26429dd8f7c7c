"""IP over the link: packets' headers, who has which address, and queues that are bounded in time."""
