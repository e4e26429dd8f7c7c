"""The plans that the symbol-level blocks take."""

from ..planning.plan import Plan
from ..streams import modulation_of
from ._messages.plans import decode_plan
from ._pmt import Pmt


def decode_binary_plan(message: Pmt) -> Plan:
    """Return a checked plan whose streams are all BPSK, or raise a ValueError."""
    plan = decode_plan(message)
    for stream in plan.streams:
        if stream.bits > 1:
            raise ValueError(
                f"plan {plan.plan_id} gives user {stream.user} {modulation_of([stream])}, but the symbol-level blocks "
                "carry only BPSK streams. Set the selector's modulation to bpsk, qpsk or auto, or use base_station "
                "and user_station."
            )
    return plan
