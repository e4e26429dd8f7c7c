"""The message of the port `plan`, and the stream tags that go with a plan."""

from typing import Any

import numpy as np
import pmt

from ... import _checks
from ..._arrays import ComplexArray, IntArray
from ..._limits import MAX_USERS_SERVED
from ...phy.coding.codes import NAMES_BY_PLACE
from ...planning.plan import Plan
from ...planning.rates import CODE_CHOICES
from ...streams import Stream, are_streams, streams_of
from .._pmt import Fields, Pmt, decode, look_up, pdu, symbol
from . import values

PLAN_TAG = symbol("mpe_plan")
BER_TAG = symbol("mpe_predicted_ber")


def plan_version(U: ComplexArray, users: Any) -> int:
    """Return the lowest version that can state a plan for these streams' users."""
    if U.ndim == 3:
        return values.BAND_VERSION
    are_distinct = len(set(np.ravel(users).tolist())) == np.size(users)
    return values.VERSION if are_distinct else values.STREAMS_VERSION


def _code_places(plan: Plan) -> IntArray | None:
    return plan.code_places() if plan.names_codes else None


def plan_fields(plan: Plan) -> dict[str, Any]:
    """Return a plan under its message's keys, in their order on the wire. Those that it leaves out are None."""
    bits = plan.bits
    return {
        "plan_id": plan.plan_id,
        "users": plan.users,
        "U": plan.U,
        "taps": plan.taps,
        "error_probability": plan.error_probability,
        "sequence": plan.sequence,
        "epoch": plan.epoch,
        "H": plan.H,
        "noise": plan.noise,
        "estimate_error": plan.estimate_error,
        "air_time": plan.air_time,
        "frame_bits": plan.frame_bits,
        "packet_error_rate": plan.packet_error_rate,
        "codes": _code_places(plan),
        "symbol_bits": np.array(bits) if max(bits, default=1) > 1 else None,
        "code": plan.code_rule,
        "adapts": plan.adapts or None,
    }


KEYS = tuple(plan_fields(Plan.for_nobody(1)))


def encode_plan(plan: Plan) -> Pmt:
    """Return a message for the port `plan`, or the value of a plan tag."""
    fields = plan_fields(plan)
    return pdu({"version": plan_version(plan.U, fields["users"]), "shape": plan.U.shape, **fields, "U": None}, plan.U)


def _users(fields: Fields, count: int) -> list[int]:
    """Return each stream's user."""
    if fields.get("version", values.VERSION) == values.VERSION:
        return values.distinct_users(fields["users"], count).tolist()
    users = values.whole_numbers("users", fields["users"], count, 0).tolist()
    if not are_streams(users):
        raise ValueError(f"a user may have two streams, which must be adjacent, but got {_checks.shown(users)}.")
    return users


def _streams(fields: Fields, count: int) -> tuple[Stream, ...]:
    streams = streams_of(_users(fields, count))
    places = values.optional_list(fields, "codes", count, 0, len(NAMES_BY_PLACE) - 1)
    if places is not None:
        streams = tuple(stream._replace(code=NAMES_BY_PLACE[place]) for stream, place in zip(streams, places))
    symbol_bits = values.optional_symbol_bits(fields, count)
    if symbol_bits is not None:
        streams = tuple(stream._replace(bits=bits) for stream, bits in zip(streams, symbol_bits.tolist()))
    return streams


def decode_plan(message: Pmt, band: bool = False) -> Plan:
    """Return a checked plan. One for a band is refused, unless `band` is set."""
    fields, U = values.matrix(message, "U", MAX_USERS_SERVED, band)
    *subcarriers, M, K = U.shape
    taps = values.complex_values("taps", fields["taps"], (*subcarriers, K))
    if not taps.all():
        raise ValueError("taps must not be 0.")
    H = values.complex_values("H", fields["H"], (*subcarriers, K, M)) if "H" in fields.raw else None
    noise, estimate_error = (None, None) if H is None else values.noise_and_error(fields, H)
    return Plan(
        plan_id=_checks.integer("plan_id", fields["plan_id"]),
        streams=_streams(fields, K),
        U=U,
        taps=np.exp(1j * np.angle(taps)),
        names_codes="codes" in fields.raw,
        H=H,
        noise=noise,
        estimate_error=estimate_error,
        sequence=values.optional_integer(fields, "sequence"),
        epoch=values.optional_integer(fields, "epoch"),
        air_time=values.optional_seconds(fields, "air_time"),
        error_probability=values.optional_rates(fields, "error_probability", K),
        packet_error_rate=values.optional_rates(fields, "packet_error_rate", K),
        frame_bits=values.optional_integer(fields, "frame_bits"),
        code_rule=_checks.choice("code", fields["code"], CODE_CHOICES) if "code" in fields.raw else None,
        adapts=bool(fields.get("adapts", False)),
    )


def tagged_sequence(tag_value: Pmt) -> tuple[int | None, int | None]:
    """Return the plan id and the sequence number in a plan tag, which holds a whole plan or its id alone."""
    if not pmt.is_pair(tag_value):
        return _checks.integer("a plan tag", decode(tag_value, "a plan tag")), None
    fields = Fields(pmt.car(tag_value))
    return values.optional_integer(fields, "plan_id"), values.optional_integer(fields, "sequence")


def serves(tag_value: Pmt, user: int) -> bool:
    """Whether the plan in a tag names a user. This costs far less than decoding it."""
    return not pmt.is_pair(tag_value) or user in np.atleast_1d(look_up(pmt.car(tag_value), "users"))
