"""From channels to a plan: choosing the users, then designing for them.

Flat channels with an `air_time` are predictions for a frame on air. They are judged by `precoding.outlook`, and
all others by the exact error probability. A packet on a band meets many errors of prediction, so their mean will do.
"""

import functools
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._arrays import ComplexArray, IntArray, RealArray
from .._plugins import Plugin
from ..precoding import Precoding, ml_taps, peak_amplitude, precode
from ..precoding.error.on_air import error_rate_draws, shared_beam
from ..precoding.modulation import by_stream
from ..selection import ProportionalFair
from ..selection.api import BY_GOODPUT, choose, make_offer
from ..selection.offer import strengths_of
from .band_design import band_rates, design_band
from .messages import UNKNOWN, Csi, Plan
from .rates import choose_codes, highest_rate, uncoded_bits_like

_SMALL_CHANGE = 0.1  # relative, in every user's channel: within it the last design is a good start
_DRAWS = 64  # for comparing sets of users, and precoders
_STEERING_SHARE = 0.3  # of a prediction's error, taken as noise by the search that proposes sets of users
_USUAL_BITS = 1024  # in a packet, where no selector has said
_MPE = ("mpe", "mpe-ml")


def _per_unit_noise(channels: Csi) -> tuple[ComplexArray, RealArray]:
    """Take out each receiver's gain. Zero forcing and its kin would otherwise favour the one turned down lowest."""
    return channels.H / np.sqrt(channels.noise)[:, None], channels.estimate_error / channels.noise


def _for_users(values: Mapping[int, float], users: IntArray) -> RealArray:
    return np.array([values.get(user, 1.0) for user in users.tolist()])


def _goodput(channels: Csi, ber: RealArray) -> RealArray:
    return choose_codes(ber, channels.code or "none", channels.frame_bits or 1)[1]


def _best_on_air(
    channels: Csi, design: Precoding, method: str | Plugin
) -> tuple[ComplexArray, ComplexArray, RealArray]:
    """Return U, the taps and each user's goodput: of a design, or for two users of a shared beam."""
    H, errors = _per_unit_noise(channels)
    candidates = [(design.U, design.taps)]
    if method in _MPE and len(H) == 2 and errors.max() > 1:
        U = shared_beam(H, errors) * np.linalg.norm(design.U)
        candidates.append((U, ml_taps(H, U)))
    rates = (error_rate_draws(H, U, taps, errors, _DRAWS) for U, taps in candidates)
    good = [_goodput(channels, ber) for ber in rates]
    best = int(np.argmax(np.sum(good, axis=1)))
    return *candidates[best], good[best]


@dataclass
class Selector:
    """Chooses the users to serve together. The fields are those of `user_selector`."""

    method: str | Plugin = "phase-aware"
    power: float = 1.0
    frame_bits: int = 100
    max_users: int = 0
    priorities: Mapping[int, float] = field(default_factory=dict)
    fair: bool = False
    code: str = "none"
    precoder: str | Plugin = "mpe"
    modulation: str = "bpsk"
    _fairness: ProportionalFair = field(default_factory=ProportionalFair)

    def select(self, channels: Csi) -> Csi:
        """Return the channels of the chosen users."""
        code, bits = self.code, self.frame_bits
        channels = channels.by_subcarrier()._replace(frame_bits=bits, code=None if code == "none" else code)
        if not len(channels.users):
            return channels
        method, fair, users = self.method, self.fair, channels.users.tolist()
        priorities = _for_users(self.priorities, channels.users)
        strengths = strengths_of(channels.H.reshape(-1, *channels.H.shape[-2:])) / channels.noise
        if fair:
            priorities *= self._fairness.priorities(users, strengths, by_strength=method not in BY_GOODPUT)
        on_air = channels.air_time is not None and method in BY_GOODPUT
        usable, offer = make_offer(
            channels.H, channels.noise, self.power, uncoded_bits_like(code, bits), self.max_users or None, priorities,
            channels.estimate_error * (_STEERING_SHARE if on_air else 1),
        )  # fmt: skip
        if on_air or channels.code or channels.H.ndim == 3:
            offer = offer._replace(
                goodput=lambda rows: self._judge(channels.take(usable[rows])), rate=highest_rate(code)
            )
        rows, streams = np.unique(usable[choose(method, offer, self.precoder, self.modulation)], return_counts=True)
        chosen = channels.take(rows)._replace(streams=None if self.modulation == "bpsk" else streams)
        if fair:
            self._fairness.record(users, strengths, chosen.users.tolist())
        return chosen

    def _judge(self, channels: Csi) -> RealArray:
        H, errors = _per_unit_noise(channels)
        method = "mpe" if self.method == "phase-aware" else self.precoder
        options: dict[str, Any] = {
            "power": self.power,
            "estimate_error": errors,
            "modulation": by_stream(self.modulation),
        }
        if H.ndim == 3:
            design = design_band(H, 1.0, method, self.code, self.frame_bits, **options)
            return _goodput(channels, band_rates(design.error_probability))
        design = precode(H, 1.0, method, **options)
        if channels.air_time is None:
            return _goodput(channels, design.error_probability[:, None])
        return _best_on_air(channels, design, method)[2]


@dataclass
class Designer:
    """Makes plans. The fields are those of `precoder_design`."""

    method: str | Plugin = "mpe"
    power: float = 1.0
    peak: float = 0.0
    weights: Mapping[int, float] = field(default_factory=dict)
    _plan_id: int = 0
    _last: tuple[str | Plugin, ComplexArray, Precoding] | None = None

    def design(self, channels: Csi) -> Plan:
        """Return the next plan, for all the users given."""
        plan = Plan.for_nobody(channels.H.shape[-1], self._plan_id, channels.epoch)
        if len(channels.users):
            plan = self._serve(channels.by_subcarrier().by_stream(), plan)
        self._plan_id += 1
        return plan

    def _serve(self, channels: Csi, plan: Plan) -> Plan:
        oldest = min(channels.sequence[channels.sequence != UNKNOWN].tolist(), default=None)
        method, (H, errors) = self.method, _per_unit_noise(channels)
        options: dict[str, Any] = {
            "power": self.power, "estimate_error": errors, "weights": _for_users(self.weights, channels.users),
            "start": self._start(method, H), "modulation": "bpsk" if channels.streams is None else "auto",
        }  # fmt: skip
        if H.ndim == 3:
            design = design_band(H, 1.0, method, channels.code or "none", channels.frame_bits or _USUAL_BITS, **options)
        else:
            design = precode(H, 1.0, method, peak=self.peak or None, **options)
        self._last = method, H, design
        plan = plan._replace(
            users=channels.users, U=design.U, taps=design.taps, sequence=oldest, H=channels.H,
            noise=channels.noise, estimate_error=channels.estimate_error, air_time=channels.air_time,
            frame_bits=channels.frame_bits,
        )  # fmt: skip
        if H.ndim == 3:
            return plan.expecting(band_rates(design.error_probability), channels.code)
        if channels.air_time is None:
            return plan.expecting(design.error_probability[:, None], channels.code)
        if method in _MPE and len(H) == 2:
            U, taps, _ = _best_on_air(channels, design, method)
            plan = plan._replace(U=U * min(1, (self.peak or np.inf) / (peak_amplitude(U) or 1)), taps=taps)
        return plan.expecting(plan.error_rates(), channels.code)

    def _start(self, method: str | Plugin, H: ComplexArray) -> Precoding | None:
        """Return the last design if the same users' channels have barely changed, their own phases aside."""
        if self._last is None:
            return None
        last_method, old, design = self._last
        if method not in _MPE or method != last_method or old.shape != H.shape:
            return None
        if H.ndim == 3:
            return design  # each subcarrier takes it only if it is the better start
        energy = np.sum(np.abs(old) ** 2 + np.abs(H) ** 2, axis=1) / 2
        change = 2 * energy - 2 * np.abs(np.sum(old * H.conj(), axis=1))
        return design if np.all(change < _SMALL_CHANGE**2 * energy) and design.U.any(axis=0).all() else None


@functools.cache
def warm_up(band: bool = False) -> None:
    """Make a few small plans, so that every kernel is compiled before a flowgraph runs."""
    one, designer = np.ones(1), Designer()
    offered = Csi(np.zeros(1, np.int64), np.ones((2,) * band + (1, 1), complex), one, one, np.zeros(1, np.int64))
    for air_time in (None, 0.0):
        designer.design(Selector().select(offered._replace(air_time=air_time)))
