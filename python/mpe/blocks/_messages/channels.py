"""The ports `estimate`, `channels` and `truth`: CSI, with a receiver's outcome or a selector's choice."""

from typing import Any

import numpy as np

from ... import _checks
from ..._arrays import ComplexArray, IntArray, RealArray
from ..._limits import MAX_MAGNITUDE, MAX_MESSAGE_USERS
from ...channels.band import subcarriers_of
from ...planning.csi import UNKNOWN, Csi, Feedback, Outcome, Selection
from ...planning.design import for_users
from ...planning.rates import CODE_CHOICES
from ...streams import AXES
from .._pmt import Fields, Pmt, pdu
from . import values

KEYS = (
    "users",
    "H",
    "noise",
    "estimate_error",
    "sequence",
    "epoch",
    "air_time",
    "frame_bits",
    "served",
    "packet_error_rate",
    "code",
    "streams",
    "symbol_bits",
    "fft_size",
    "margin",
    "priorities",
)  # in their order on the wire


def channels_version(H: ComplexArray) -> int:
    """Return the lowest version that can state these channels."""
    return values.BAND_VERSION if H.ndim == 3 else values.VERSION


def encode_channels(csi: Csi, **more: Any) -> Pmt:
    """Return a message of CSI, with any further keys."""
    fields = dict.fromkeys(KEYS) | csi._asdict() | more
    return pdu({"version": channels_version(csi.H), "shape": csi.H.shape, **fields, "H": None}, csi.H)


def encode_feedback(feedback: Feedback, ack: bytes | None = None) -> Pmt:
    """Return a receiver's report."""
    outcome = feedback.outcome._asdict() if feedback.outcome else {}
    return encode_channels(feedback.csi, **outcome, ack=ack)


def encode_selection(selection: Selection, with_streams: bool) -> Pmt:
    """Return a selector's message, which has a row for each user."""
    firsts = [place for place, stream in enumerate(selection.streams) if stream.axis == 0]
    counts = np.diff([*firsts, len(selection.streams)])
    bits = np.array([selection.streams[place].bits for place in firsts], np.int64)
    return encode_channels(
        selection.csi.take(firsts),
        frame_bits=selection.frame_bits,
        code=selection.code,
        streams=counts if with_streams else None,
        symbol_bits=bits if (bits > 1).any() else None,
        priorities=for_users(selection.priorities, selection.csi.users[firsts]) if selection.adapts else None,
    )


def _rows(message: Pmt, band: bool) -> tuple[Fields, IntArray, ComplexArray]:
    """Return a message's metadata, its users and H."""
    fields, H = values.matrix(message, "H", MAX_MESSAGE_USERS, band)
    count = H.shape[-2]
    users = fields.get("users" if "users" in fields.raw else "user", range(count))
    return fields, values.distinct_users(users, count), H


def _fft_size(fields: Fields, H: ComplexArray) -> int | None:
    size = values.optional_integer(fields, "fft_size")
    if size is not None:
        subcarriers_of(size)
        if H.ndim != 3 or len(H) > size:
            raise ValueError(f"with fft_size, H must be (up to {size} taps, users, antennas), but has shape {H.shape}.")
    return size


def _factors(fields: Fields, key: str, count: int) -> RealArray | None:
    if key not in fields.raw:
        return None
    factors = _checks.per_user(key, fields[key], count) if count else np.empty(0)
    _checks.number(key, factors.max(initial=0), 0, MAX_MAGNITUDE)
    return factors


def channel_fields(message: Pmt) -> dict[str, Any]:
    """Return every one of `KEYS`, checked. Those that the message leaves out are None."""
    fields, users, H = _rows(message, band=True)
    count = len(users)
    noise, estimate_error = values.noise_and_error(fields, H)
    sequence = np.array(fields.get("sequence", UNKNOWN), ndmin=1)
    if len(sequence) == 1:
        sequence = sequence.repeat(count)
    return {
        "users": users,
        "H": H,
        "noise": noise,
        "estimate_error": estimate_error,
        "sequence": values.whole_numbers("sequence", sequence, count, UNKNOWN),
        "epoch": values.optional_integer(fields, "epoch"),
        "air_time": values.optional_seconds(fields, "air_time"),
        "frame_bits": values.optional_integer(fields, "frame_bits"),
        "served": values.optional_list(fields, "served", count, 0),
        "packet_error_rate": values.optional_rates(fields, "packet_error_rate", count),
        "code": _checks.choice("code", fields["code"], CODE_CHOICES) if "code" in fields.raw else None,
        "streams": values.optional_list(fields, "streams", count, 1, AXES),
        "symbol_bits": values.optional_symbol_bits(fields, count),
        "fft_size": _fft_size(fields, H),
        "margin": _factors(fields, "margin", count),
        "priorities": _factors(fields, "priorities", count),
    }


def _csi(fields: dict[str, Any]) -> Csi:
    return Csi._make(fields[key] for key in Csi._fields)


def decode_channels(message: Pmt) -> Csi:
    """Return a message's CSI."""
    return _csi(channel_fields(message))


def decode_feedback(message: Pmt) -> Feedback:
    """Return receivers' reports."""
    fields = channel_fields(message)
    if fields["served"] is None or fields["packet_error_rate"] is None:
        return Feedback(_csi(fields))
    return Feedback(_csi(fields), Outcome._make(fields[key] for key in Outcome._fields))


def decode_selection(message: Pmt) -> Selection:
    """Return the streams that a message asks for. Unless it says otherwise, each of its users gets one."""
    fields = channel_fields(message)
    rows = np.arange(len(fields["users"]))
    if fields["streams"] is not None:
        rows = rows.repeat(fields["streams"])
    selection = Selection.of(_csi(fields), rows, code=fields["code"], frame_bits=fields["frame_bits"])
    if fields["priorities"] is not None:
        return selection._replace(adapts=True, priorities=dict(zip(fields["users"].tolist(), fields["priorities"])))
    if fields["symbol_bits"] is None:
        return selection
    bits = fields["symbol_bits"][rows].tolist()
    return selection._replace(streams=tuple(stream._replace(bits=b) for stream, b in zip(selection.streams, bits)))


def decode_channel_matrix(message: Pmt, band: bool = False) -> tuple[IntArray, ComplexArray, int]:
    """Return the users, H and the newest sequence number of a message, which need not give the noise."""
    fields, users, H = _rows(message, band)
    sequence = values.whole_numbers("sequence", fields.get("sequence", UNKNOWN), None, UNKNOWN)
    return users, H, int(sequence.max(initial=UNKNOWN))
