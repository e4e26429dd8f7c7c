"""How many samples a transmitting radio holds ahead of the air."""

from .. import _checks

# For each channel, beyond GNU Radio's own buffer. Read from UHD's source, not measured.
QUEUE_DEPTHS = {"none": 0, "b210": 29_000, "n310": 65_536, "x310": 131_072}
MAX_QUEUE_DEPTH = 2**22


def queue_samples(depth: int | str) -> int:
    """Return a depth in samples, given as such or as a radio's name."""
    if isinstance(depth, str):
        return QUEUE_DEPTHS[_checks.choice("queue_depth", depth, QUEUE_DEPTHS)]
    return _checks.integer("queue_depth", depth, 0, MAX_QUEUE_DEPTH)
