"""Every message that the blocks exchange: its encoding and its checks. See docs/blocks.md."""

import math
from typing import Any

import numpy as np
import pmt

from .. import _checks
from .._arrays import ComplexArray, IntArray, RealArray
from .._limits import MAX_ANTENNAS, MAX_MAGNITUDE, MAX_MESSAGE_USERS, MAX_SNR_DB, MAX_SUBCARRIERS, MAX_USERS_SERVED
from ..channels.band import subcarriers_of
from ..mac.arq.selective_repeat import Acknowledgement
from ..mac.transfer.protocol import STATES, Progress
from ..phy.coding.codes import CODES
from ..phy.header import MAX_USER, are_streams
from ..planning.messages import UNKNOWN, Clock, Csi, Plan
from ..planning.rates import CODE_CHOICES
from ..precoding.problem import whiten
from ._pmt import Fields, Pmt, decode, dictionary, items, look_up, pdu, split_pdu, symbol

VERSION = 1
STREAMS_VERSION = 2  # of a plan in which a user has two streams
BAND_VERSION = 3  # of channels or a plan with an axis of subcarriers or taps
_PLAINLY_SANE = 10 ** (MAX_SNR_DB / 10 - 1)
PLAN_TAG, BER_TAG = symbol("mpe_plan"), symbol("mpe_predicted_ber")
LENGTH_TAG, TX_TIME_TAG, RX_TIME_TAG = symbol("packet_len"), symbol("tx_time"), symbol("rx_time")


def _whole_numbers(name: str, value: Any, count: int | None, low: int) -> IntArray:
    numbers = np.array(value, ndmin=1)
    listed = numbers.tolist()  # a link decodes thousands of short lists a second, and NumPy's reductions are slow
    if listed and (numbers.dtype.kind not in "iu" or min(listed) < low or max(listed) >= 2**63):
        raise ValueError(f"{name} must be whole numbers of at least {low}, but got {_checks.shown(value)}.")
    if count is not None and len(numbers) != count:
        raise ValueError(f"{name} has {len(numbers)} entries, but the shape needs {count}.")
    return numbers.astype(np.int64, copy=False)


def _users(value: Any, count: int | None) -> IntArray:
    users = _whole_numbers("users", value, count, 0)
    if len(set(users.tolist())) < len(users):
        raise ValueError(f"users must be distinct, but got {_checks.shown(users.tolist())}.")
    return users


def _optional(fields: Fields, key: str) -> int | None:
    return _checks.integer(key, fields[key]) if key in fields.raw else None


def _seconds(fields: Fields, key: str) -> float | None:
    return _checks.number(key, fields[key], 0, 2**34) if key in fields.raw else None


def _rates(fields: Fields, key: str, count: int) -> RealArray | None:
    """Return a probability for each user, if the key is there."""
    if key not in fields.raw:
        return None
    rates = _checks.per_user(key, fields[key], count, zero_ok=True)
    _checks.number(key, max(rates.tolist(), default=0), 0, 1)
    return rates


def _on_air(fields: Fields, count: int) -> dict[str, Any]:
    """Return the keys that channels and plans both gain on a link."""
    return {
        "air_time": _seconds(fields, "air_time"),
        "frame_bits": _optional(fields, "frame_bits"),
        "packet_error_rate": _rates(fields, "packet_error_rate", count),
    }


def _complex(name: str, value: Any, shape: tuple[int, ...]) -> ComplexArray:
    values = np.array(value, ndmin=1)
    if values.size != math.prod(shape):
        raise ValueError(f"{name} has {values.size} entries, but its shape is {shape}.")
    result = _checks.complex_array(name, values.reshape(shape), shape)
    if not np.vdot(result, result).real < MAX_MAGNITUDE and np.abs(result.view(float)).max() > MAX_MAGNITUDE:
        raise ValueError(f"{name} has entries past the limit of {MAX_MAGNITUDE:g}.")
    return result


def _matrix(message: Pmt, name: str, max_users: int, band: bool) -> tuple[Fields, ComplexArray]:
    """Return a message's metadata and its H or U. Only with `band` may that have a third axis, in front."""
    fields, data = split_pdu(message)
    is_plan, version = name == "U", _optional(fields, "version")
    if version not in (None, VERSION, BAND_VERSION) and not (is_plan and version == STREAMS_VERSION):
        raise ValueError(f"its version is {version}, which this gr-mpe does not read. Upgrade it.")
    if version == BAND_VERSION and not band:
        raise ValueError(
            "it is for a band of subcarriers, but this block takes flat channels only. Use transmitter and receiver "
            'with waveform="ofdm".'
        )
    lone_user = "user" in fields.raw and "shape" not in fields.raw and not is_plan
    sizes = _whole_numbers("shape", (1, len(data)) if lone_user else fields["shape"], None, 0).tolist()
    if len(sizes) != 2 + (version == BAND_VERSION):
        raise ValueError(f"shape has {len(sizes)} entries, but needs 2, or 3 in a message of version {BAND_VERSION}.")
    _checks.integer("the number of subcarriers", math.prod(sizes[:-2]), 1, MAX_SUBCARRIERS)
    _checks.integer("the number of users", sizes[-1 if is_plan else -2], 0, max_users)
    _checks.integer("the number of antennas", sizes[-2 if is_plan else -1], 1, MAX_ANTENNAS)
    if data.dtype.kind not in "cf":
        raise ValueError(f"the PDU's data must be complex, but is {data.dtype}.")
    return fields, _complex(name, data, tuple(sizes))


def _channel_rows(message: Pmt, band: bool) -> tuple[Fields, IntArray, ComplexArray]:
    """Return a channels message's metadata, its users and H."""
    fields, H = _matrix(message, "H", MAX_MESSAGE_USERS, band)
    count = H.shape[-2]
    return fields, _users(fields.get("users" if "users" in fields.raw else "user", range(count)), count), H


def _quality(fields: Fields, H: ComplexArray) -> tuple[RealArray, RealArray]:
    """Return each user's noise and estimate error."""
    if not (count := H.shape[-2]):
        return np.empty(0), np.empty(0)
    noise = _checks.per_user("noise", fields["noise"], count)
    error = _checks.per_user("estimate_error", fields.get("estimate_error", 0.0), count, zero_ok=True)
    taps = len(H) if "fft_size" in fields.raw else 1  # on a subcarrier they may all add up
    if not taps * np.vdot(H, H).real + max(error.tolist()) < _PLAINLY_SANE * min(noise.tolist()):
        # One absurd report must not make every later design fail.
        largest = taps * np.abs(H).reshape(-1, *H.shape[-2:]).max(axis=0)
        whiten(largest + np.sqrt(error + 0j)[:, None], noise, 1.0)
    return noise, error


def _fft_size(fields: Fields, H: ComplexArray) -> int | None:
    if (size := _optional(fields, "fft_size")) is not None:
        subcarriers_of(size)
        if H.ndim != 3 or len(H) > size:
            raise ValueError(f"with fft_size, H must be (up to {size} taps, users, antennas), but has shape {H.shape}.")
    return size


def channels_version(H: ComplexArray) -> int:
    """Return the lowest version that can state these channels."""
    return BAND_VERSION if H.ndim == 3 else VERSION


def encode_channels(channels: Csi, ack: bytes | None = None) -> Pmt:
    """Return a message for the ports `estimate`, `channels` and `truth`."""
    H = channels.H
    return pdu({"version": channels_version(H), "shape": H.shape, **channels._asdict(), "H": None, "ack": ack}, H)


def decode_channels(message: Pmt) -> Csi:
    """Return a checked channels message, which may be for a band."""
    fields, users, H = _channel_rows(message, band=True)
    count, sequence = len(users), np.array(fields.get("sequence", UNKNOWN), ndmin=1)
    sequence = _whole_numbers("sequence", sequence.repeat(count) if len(sequence) == 1 else sequence, count, UNKNOWN)
    code = _checks.choice("code", fields["code"], CODE_CHOICES) if "code" in fields.raw else None
    streams = _whole_numbers("streams", fields["streams"], count, 1) if "streams" in fields.raw else None
    if streams is not None:
        _checks.integer("each of streams", streams.max(initial=1), 1, 2)
    served = _whole_numbers("served", fields["served"], count, 0) if "served" in fields.raw else None
    return Csi(
        users,
        H,
        *_quality(fields, H),
        sequence,
        _optional(fields, "epoch"),
        served=served,
        code=code,
        streams=streams,
        fft_size=_fft_size(fields, H),
        **_on_air(fields, count),
    )


def decode_channel_matrix(message: Pmt, band: bool = False) -> tuple[IntArray, ComplexArray, int]:
    """Return the users, H and the sequence number of a channels message, which need not give the noise."""
    fields, users, H = _channel_rows(message, band)
    return (
        users,
        H,
        int(_whole_numbers("sequence", fields.get("sequence", UNKNOWN), None, UNKNOWN).max(initial=UNKNOWN)),
    )


def plan_version(U: ComplexArray, users: Any) -> int:
    """Return the lowest version that can state a plan for these streams' users."""
    if U.ndim == 3:
        return BAND_VERSION
    return VERSION if len(set(np.ravel(users).tolist())) == np.size(users) else STREAMS_VERSION


def _streams(fields: Fields, count: int) -> IntArray:
    """Return a plan's user for each stream."""
    if fields.get("version", VERSION) == VERSION:
        return _users(fields["users"], count)
    users = _whole_numbers("users", fields["users"], count, 0)
    if not are_streams(users.tolist()):
        raise ValueError(f"a user may have two streams, which must be adjacent, but got {_checks.shown(users)}.")
    return users


def encode_plan(plan: Plan) -> Pmt:
    """Return a message for the port `plan`, or the value of a plan tag."""
    return pdu(
        {"version": plan_version(plan.U, plan.users), "shape": plan.U.shape, **plan._asdict(), "U": None}, plan.U
    )


def decode_plan(message: Pmt, band: bool = False) -> Plan:
    """Return a checked plan. One for a band is refused, unless `band` is set."""
    fields, U = _matrix(message, "U", MAX_USERS_SERVED, band)
    *subcarriers, M, K = U.shape
    taps = _complex("taps", fields["taps"], (*subcarriers, K))
    if not taps.all():
        raise ValueError("taps must not be 0.")
    codes = _whole_numbers("codes", fields["codes"], K, 0) if "codes" in fields.raw else None
    if codes is not None:
        _checks.integer("each of codes", codes.max(initial=0), 0, len(CODES) - 1)
    H = _complex("H", fields["H"], (*subcarriers, K, M)) if "H" in fields.raw else None
    noise, error = (None, None) if H is None else _quality(fields, H)
    return Plan(
        _checks.integer("plan_id", fields["plan_id"]), _streams(fields, K), U, np.exp(1j * np.angle(taps)),
        _rates(fields, "error_probability", K), _optional(fields, "sequence"), _optional(fields, "epoch"), H,
        noise, error, **_on_air(fields, K), codes=codes,
    )  # fmt: skip


def tagged_sequence(tag_value: Pmt) -> tuple[int | None, int | None]:
    """Return the plan id and the sequence number in a plan tag, which holds a whole plan or its id alone."""
    if not pmt.is_pair(tag_value):
        return _checks.integer("a plan tag", decode(tag_value, "a plan tag")), None
    fields = Fields(pmt.car(tag_value))
    return _optional(fields, "plan_id"), _optional(fields, "sequence")


def serves(tag_value: Pmt, user: int) -> bool:
    """Whether the plan in a tag names a user. This costs far less than decoding it."""
    return not pmt.is_pair(tag_value) or user in np.atleast_1d(look_up(pmt.car(tag_value), "users"))


def decode_clock(message: Pmt) -> Clock:
    """Return what the collector needs of a transmitter's status."""
    fields = Fields(message)
    users = _whole_numbers("users", fields["users"], None, 0) if "users" in fields.raw else None
    return Clock(
        _checks.integer("epoch", fields["epoch"]),
        _checks.integer("sequence", fields["sequence"]),
        _checks.positive("frame_seconds", fields["frame_seconds"]),
        _users(fields["waiting"], None) if "waiting" in fields.raw else None,
        _seconds(fields, "air_time"),
        users,
        None if users is None else _rates(fields, "packet_error_rate", len(users)),
        _optional(fields, "plans_late"),
        _optional(fields, "frame_bits"),
    )


def decode_packet(message: Pmt, largest: int) -> tuple[int, bytes, bool]:
    """Return a packet's user, its bytes, and whether it is a record of a byte stream."""
    fields, data = split_pdu(message)
    if data.dtype != np.uint8:
        raise ValueError(f"a packet's data must be bytes (a u8vector), but is {data.dtype}.")
    if not 0 < len(data) <= largest:
        raise ValueError(
            f"a packet must have 1 to {largest} bytes, but has {len(data)}. Split it, or raise payload_bytes."
        )
    return _checks.integer("user", fields["user"], 0, MAX_USER), data.tobytes(), fields.get("stream") is True


def _bytes(fields: Fields, key: str) -> bytes:
    if not isinstance(value := fields[key], np.ndarray) or value.dtype != np.uint8:
        raise ValueError(f"{key} must be bytes (a u8vector).")
    return value.tobytes()


def decode_acknowledgement(message: Pmt) -> tuple[int, int, int, Acknowledgement] | None:
    """Return the user, the epoch, the frame and the acknowledgement in a receiver's report, if it has one."""
    if not pmt.is_pair(message) or not pmt.is_uniform_vector(pmt.cdr(message)):
        raise ValueError("expected a receiver's estimate.")
    fields = Fields(pmt.car(message))
    if "ack" not in fields.raw:
        return None
    user, sequence = (_whole_numbers(key, fields[key], 1, 0).item() for key in ("users", "sequence"))
    return (
        _checks.integer("user", user, 0, MAX_USER), _checks.integer("epoch", fields["epoch"]),
        _checks.integer("sequence", sequence, 0, 2**32 - 1), Acknowledgement.unpack(_bytes(fields, "ack")),
    )  # fmt: skip


def encode_progress(user: int, progress: Progress) -> Pmt:
    """Return a stream's progress. Its first key tells it from the estimates that share the feedback path."""
    return dictionary({**progress._asdict(), "user": user, "version": VERSION})


def is_progress(message: Pmt) -> bool:
    """Whether a message is a stream's progress, which costs almost nothing to tell."""
    first = pmt.car(message) if pmt.is_pair(message) else message
    return pmt.is_pair(first) and pmt.eq(pmt.car(first), symbol(Progress._fields[0]))


def decode_progress(message: Pmt) -> tuple[int, Progress]:
    """Return the user and its progress."""
    fields = Fields(message)
    user, attempt, have, limit = (_checks.integer(key, fields[key]) for key in ("user", "attempt", "have", "limit"))
    return user, Progress(
        attempt, have, limit, _bytes(fields, "digest"), _checks.choice("state", fields["state"], STATES)
    )


def decode_report(message: Pmt) -> dict[str, Any]:
    """Return a flat dictionary, such as a block's statistics."""
    fields = Fields(message)
    if not fields.raw:
        raise ValueError("the dictionary is empty.")
    return {key: fields[key] for key in fields.raw}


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
