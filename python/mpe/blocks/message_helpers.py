"""Reading and building the blocks' messages in users' own code."""

from __future__ import annotations

from typing import Any

import numpy as np
import pmt

from .. import _checks
from .._limits import MAX_MESSAGE_ITEMS
from ._messages import channels, plans
from ._messages.delivery import decode_packet
from ._messages.status import decode_dictionary
from ._pmt import Fields, Pmt, dictionary, pdu, split_pdu

_PACKET_KEYS = ("user", "sequence", "stream")


def read_message(message: Pmt) -> dict[str, Any]:
    """Return any message of the blocks as a dictionary of numbers and NumPy arrays.

    Channels come with their matrix under "H", and a plan with "U" (and "H", if it has one), each
    in its proper shape. A packet has its bytes under "data". Anything else raises a ValueError.
    """
    if not (isinstance(message, pmt.pmt_base) and pmt.is_pair(message)):
        raise ValueError(f"expected a PMT dictionary or PDU, but got {_checks.shown(message)}.")
    if not pmt.is_uniform_vector(pmt.cdr(message)):
        return decode_dictionary(message)
    fields, data = split_pdu(message)
    if "taps" in fields.raw:
        known = plans.plan_fields(plans.decode_plan(message, band=True))
    elif "noise" in fields.raw:
        known = channels.channel_fields(message)
    elif "shape" in fields.raw:
        users, H, _ = channels.decode_channel_matrix(message, band=True)
        known = {"users": users, "H": H}
    else:
        known = {"data": data.tobytes() if data.dtype == np.uint8 else data}
    others = _without(fields, {*known, "shape", "version"})
    return {**{key: value for key, value in known.items() if value is not None}, **others}


def _without(fields: Fields, keys: set[str]) -> dict[str, Any]:
    return {key: fields[key] for key in fields.raw if key not in keys}


def make_message(**fields: Any) -> Pmt:
    """Return a checked message with the given keys: the inverse of `read_message`.

    With `U` it is a plan, with `H` channels (one row will do for one `user`), with `data` a packet,
    and otherwise a plain dictionary. docs/reference/blocks.md lists the keys. Bad ones raise a ValueError.
    """
    fields = {key: _plain(key, value) for key, value in fields.items() if value is not None}
    if "U" in fields:
        return _plan(fields)
    if "H" in fields:
        return _channels(fields)
    if fields.keys() & {"data", "noise", "taps"}:
        _check_keys(fields, _PACKET_KEYS)
    if "data" in fields:
        return _packet(fields)
    message = dictionary(fields)
    decode_dictionary(message)
    return message


def _check_keys(fields: dict[str, Any], known: tuple[str, ...]) -> None:
    for key in fields.keys() - {"data"}:
        _checks.choice("key", key, known)


def _plan(fields: dict[str, Any]) -> Pmt:
    _check_keys(fields, plans.KEYS)
    U = _matrix("U", fields.pop("U"))
    version = plans.plan_version(U, fields.get("users", ()))
    defaults = {"version": version, "plan_id": 0, "users": np.arange(U.shape[-1])}
    message = pdu({**defaults, **fields, "shape": U.shape}, U)
    plans.decode_plan(message, band=True)
    return message


def _channels(fields: dict[str, Any]) -> Pmt:
    _check_keys(fields, (*channels.KEYS, "user", "ack"))
    H = _matrix("H", fields.pop("H"))
    message = pdu({"version": channels.channels_version(H), **fields, "shape": H.shape}, H)
    channels.channel_fields(message)
    return message


def _packet(fields: dict[str, Any]) -> Pmt:
    data = fields.pop("data")
    if not isinstance(data, (bytes, np.ndarray)):
        raise ValueError(f"data must be bytes, but got {_checks.shown(data)}. Encode it first.")
    message = pdu(fields, data)
    if not np.iscomplexobj(data):  # complex data is a receiver's symbols
        decode_packet(message, MAX_MESSAGE_ITEMS)
    return message


def _matrix(name: str, value: Any) -> np.ndarray:
    if not isinstance(value, np.ndarray) or value.ndim > 3:
        raise ValueError(f"{name} must be one matrix, or one for each subcarrier, but has shape {np.shape(value)}.")
    return np.atleast_2d(value).astype(complex)


def _plain(key: str, value: Any) -> Any:
    """Return a value in a form that `encode` takes."""
    if isinstance(value, (bytes, bytearray, str)):
        return value if isinstance(value, str) else bytes(value)
    array = _checks.numeric(key, value, bools=True)
    if array.dtype.kind == "u":
        _checks.integer(key, array.max(initial=0))
    if not array.ndim:
        return array.item()
    keeps_type = array.dtype.kind in "cf" or (key in ("data", "ack", "digest") and array.dtype == np.uint8)
    return (
        array if keeps_type and (array.size or key not in ("users", "sequence", "waiting")) else array.astype(np.int64)
    )
