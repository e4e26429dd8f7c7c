"""A network's counters: their keys and titles."""

DROPS = ("dropped_full", "dropped_delay", "dropped_old", "dropped_source")
TRAFFIC_COUNTS = ("packets_down", "packets_up", *DROPS)
STRAY_COUNTS = ("dropped_malformed", "dropped_oversized", "dropped_unrouted")  # of packets that are no user's
TITLES = {
    "packets_down": "Packets down",
    "packets_up": "Packets up",
    "dropped_full": "Dropped: queue full",
    "dropped_delay": "Dropped: queue slow",
    "dropped_old": "Dropped: too old",
    "dropped_source": "Dropped: wrong source",
    "dropped_at_user": "Dropped: at the user",
}
