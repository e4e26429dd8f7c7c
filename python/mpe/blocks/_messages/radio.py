"""The tags and the messages that gr-uhd's blocks exchange with ours."""

from typing import Any

import pmt

from ... import _checks
from .._pmt import Fields, Pmt, decode, dictionary, items, symbol

LENGTH_TAG = symbol("packet_len")
TX_TIME_TAG = symbol("tx_time")
RX_TIME_TAG = symbol("rx_time")


def marks_a_break(tags: list[Any]) -> bool:
    """Whether a source has tagged its start, an overflow or a retune. Each driver uses some of these keys."""
    return any(str(tag.key) in ("rx_time", "rx_rate", "rx_freq") for tag in tags)


def encode_sink_event(code: str, seconds: float) -> Pmt:
    """Return a message like those of the USRP Sink's `async_msgs` port."""
    time_spec = pmt.cons(pmt.from_long(int(seconds)), pmt.from_double(seconds % 1))
    event = pmt.dict_add(dictionary({}), symbol("event_code"), pmt.list1(symbol(code)))
    event = pmt.dict_add(pmt.dict_add(event, symbol("time_spec"), time_spec), symbol("channel"), pmt.from_uint64(0))
    return pmt.cons(symbol("uhd_async_msg"), event)


def decode_sink_event(message: Pmt) -> tuple[list[str], float | None]:
    """Return the event codes of a USRP Sink's message, and the device's time if it is given."""
    if not pmt.is_pair(message) or not pmt.eq(pmt.car(message), symbol("uhd_async_msg")):
        raise ValueError("expected a message from the USRP Sink: a pair of uhd_async_msg and a dictionary.")
    raw = Fields(pmt.cdr(message)).raw
    codes = [str(decode(code, "event_code")) for code in items(raw.get("event_code", pmt.PMT_NIL))]
    if not codes:
        raise ValueError('the key "event_code" is missing or empty.')
    if "time_spec" not in raw:
        return codes, None
    if not pmt.is_pair(raw["time_spec"]):
        raise ValueError("time_spec must be a pair of whole and fractional seconds.")
    whole, fraction = (decode(part(raw["time_spec"]), "time_spec") for part in (pmt.car, pmt.cdr))
    return codes, _checks.integer("time_spec", whole, 0, 2**33) + _checks.number("time_spec", fraction, 0, 1)


def encode_time(samples: int, sample_rate: float) -> Pmt:
    """Return the value of a `tx_time` or `rx_time` tag, for a time counted in samples."""
    whole, rest = divmod(samples, sample_rate)
    return pmt.make_tuple(pmt.from_uint64(int(whole)), pmt.from_double(rest / sample_rate))


def decode_time(value: Pmt, sample_rate: float) -> int:
    """Return a time tag in samples, accepting only what gr-uhd does."""
    parts = decode(value, "tx_time") if pmt.is_tuple(value) else []
    if len(parts) < 2 or type(parts[0]) is not int or parts[0] < 0:
        raise ValueError("tx_time must be a tuple of whole seconds (uint64) and a fraction (double).")
    return round(parts[0] * sample_rate) + round(_checks.number("tx_time", parts[1]) * sample_rate)
