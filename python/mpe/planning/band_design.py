"""A design for a band, fitted to the code that its packets will have. docs/ofdm.md gives what each step gains."""

import dataclasses
import functools
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import ComplexArray, RealArray
from ..phy.coding.information import equivalent_ber
from ..precoding import Precoding, error_probability
from ..precoding.band import precode_band
from ..precoding.power_sharing import power_shares
from ..precoding.solver.search import USES_ML_TAPS
from .rates import choose_codes, highest_rate

_NEARLY_ALL = 0.999  # of the most goodput, past which a design is left as it is
_LEANING = 0.5  # a stream's weight grows as this power of its error rate. At 1 the weakest is overpaid.


def band_rates(error_probability: RealArray) -> RealArray:
    """Return (subcarriers, streams) error rates in the order that `mac.rates` takes."""
    return error_probability.T[:, None]


def design_band(
    H: ComplexArray, noise: ArrayLike, method: Any, code: str, bits: int, *, power: float = 1.0,
    weights: RealArray | None = None, estimate_error: ArrayLike = 0.0, start: Precoding | None = None,
    modulation: str = "bpsk",
) -> Precoding:  # fmt: skip
    """Return `precode_band`'s design, or one that delivers more packets of `bits`, at the same mean power.

    Uncoded packets fail on the worst subcarriers, so those get more power. Coded ones fail for the users that are
    worst over the whole band, so `mpe` designs again with more weight on those.
    """
    weights = np.ones(H.shape[1]) if weights is None else weights
    solve = functools.partial(
        precode_band, H, noise, method, power=power, estimate_error=estimate_error, modulation=modulation
    )

    def worth(design: Precoding) -> float:
        return float(weights @ choose_codes(band_rates(design.error_probability), code, bits)[1])

    def leaning(design: Precoding) -> Precoding:
        errors = equivalent_ber(design.error_probability, axis=0)
        return solve(weights=weights * (errors / errors.max() + 1e-4) ** _LEANING, start=design)

    def sharing(design: Precoding) -> Precoding:
        U = design.U * np.sqrt(power_shares(design.error_probability, weights))[:, None, None]
        errors = error_probability(H, U, design.taps, noise, estimate_error=estimate_error)
        return dataclasses.replace(design, U=U, error_probability=errors)

    best = solve(weights=weights, start=start)
    highest, enough = worth(best), _NEARLY_ALL * highest_rate(code) * weights.sum()
    steps = [sharing] * (code in ("none", "auto")) + [leaning] * (code != "none" and method in USES_ML_TAPS)
    for step in steps:
        if highest < enough and (value := worth(rival := step(best))) > highest:
            best, highest = rival, value
    return best
