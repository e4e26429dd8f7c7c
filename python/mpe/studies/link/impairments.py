"""What a simulation assumes of its room and its radios, unless told otherwise."""

from collections.abc import Mapping
from typing import Any

# A default, and the share of the symbol rate (or of a symbol's length) to which it shrinks rather than break the link.
_CARRIER_OFFSET, _LINEWIDTH, _SKEW = (12e3, 0.024), (1.0, 2e-5), (10e-9, 0.02)
_IN_DB = ("iq_image", "compression", "leakage", "path_loss")
IMPAIRMENTS = ("carrier_offset", "linewidth", "skew", "clock_offset", "delay_spread", *_IN_DB, "queue_depth")


def impairments(given: Mapping[str, Any], symbol_rate: float) -> dict[str, Any]:
    """Return the arguments of `simulated_radio`, from a value or None for each of `IMPAIRMENTS`."""
    fitted = {
        "carrier_offset": min(_CARRIER_OFFSET[0], _CARRIER_OFFSET[1] * symbol_rate),
        "linewidth": min(_LINEWIDTH[0], _LINEWIDTH[1] * symbol_rate),
        "skew": min(_SKEW[0], _SKEW[1] / symbol_rate),
    }
    return fitted | {name: given[name] for name in IMPAIRMENTS if given[name] is not None}
