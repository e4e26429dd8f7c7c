"""Flat dictionaries: a transmitter's status, and any block's statistics."""

from typing import Any

from ... import _checks
from ...planning.status import FrameStatus
from .._pmt import Fields, Pmt
from . import values


def decode_status(message: Pmt) -> FrameStatus:
    """Return what the collector needs of a transmitter's status."""
    fields = Fields(message)
    users = values.optional_list(fields, "users", None, 0)
    return FrameStatus(
        epoch=_checks.integer("epoch", fields["epoch"]),
        sequence=_checks.integer("sequence", fields["sequence"]),
        frame_seconds=_checks.positive("frame_seconds", fields["frame_seconds"]),
        waiting=values.distinct_users(fields["waiting"], None) if "waiting" in fields.raw else None,
        air_time=values.optional_seconds(fields, "air_time"),
        users=users,
        packet_error_rate=None if users is None else values.optional_rates(fields, "packet_error_rate", len(users)),
        plans_late=values.optional_integer(fields, "plans_late"),
        frame_bits=values.optional_integer(fields, "frame_bits"),
    )


def decode_dictionary(message: Pmt) -> dict[str, Any]:
    """Return a flat dictionary, such as a block's statistics."""
    fields = Fields(message)
    if not fields.raw:
        raise ValueError("the dictionary is empty.")
    return {key: fields[key] for key in fields.raw}
