"""What the two ends of a byte stream say to each other. docs/reference/delivery.md has the exchange."""

import struct
from typing import Any, NamedTuple

RECORD_BYTES = 987  # of data, so that a record fills four pieces of the default payload
SHORT_DIGEST_BYTES = 8
OFFER, START, DATA, END, CLOSE = range(5)
_FIELDS = {
    OFFER: struct.Struct(">BIq"),  # attempt; length, or -1
    START: struct.Struct(">BIQ8s"),  # attempt; offset; digest of the bytes before it
    DATA: struct.Struct(">BI"),  # offset modulo 2^32; the bytes follow
    END: struct.Struct(">BQ32s"),  # length; SHA-256
    CLOSE: struct.Struct(">BB"),  # the place of the sender's state in STATES
}
STATES = {
    "waiting": "no transfer has begun",
    "moving": "the transfer is under way",
    "whole": "it is whole and verified",
    "different": (
        "the output already holds bytes that the file does not begin with, so one of the two has changed. "
        "Delete the output, or name another"
    ),
    "changed": "the transmitter's file changed, or could not be read, while it was being sent",
    "forgotten": "the receiver has lost bytes that the sender's input cannot give again",
    "unwritable": "the receiver cannot write its output",
    "corrupt": "the receiver's output does not hold what was sent. Delete it, and send the file again",
    "abandoned": "the transmitter gave up",
}
UNDER_WAY = ("waiting", "moving")


class Progress(NamedTuple):
    """A receiver's word on its output."""

    attempt: int
    have: int  # bytes
    limit: int  # the most that it has room for
    digest: bytes  # the first 8 bytes of their SHA-256
    state: str


def pack(kind: int, *fields: int | bytes) -> bytes:
    """Return a record, without any data."""
    return _FIELDS[kind].pack(kind, *fields)


def unpack(record: bytes) -> tuple[int, list[Any], bytes]:
    """Return a record's kind, its fields and its data, or raise a ValueError if it is no record."""
    layout = _FIELDS.get(record[0]) if record else None
    if layout is None or len(record) < layout.size:
        raise ValueError("it is not a record of a byte stream.")
    kind, *fields = layout.unpack_from(record)
    return kind, fields, record[layout.size :]


def closes(record: bytes) -> bool:
    """Whether a record is the last of its stream."""
    return record[:1] == bytes([CLOSE])
