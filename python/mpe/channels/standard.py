"""The standard channel models: TGn's A to F, and 3GPP's TDL-A to TDL-E. See docs/reference/channel-models.md."""

from __future__ import annotations

import difflib
import functools
import math
from typing import Any, NamedTuple

import numpy as np

from .. import _checks
from .._arrays import ComplexArray, RealArray
from .._limits import MAX_ANTENNAS, MAX_SAMPLE_RATE, MAX_USERS_OFFERED, largest_array
from .band import data_frequencies, delay_responses
from .correlation import laplacian_correlation, steering, toeplitz_root
from .fading import BELL, CLARKE, DopplerFading, complex_normal
from .tdl_tables import TDL
from .tgn_tables import TGN

MODELS = (*TGN, *TDL)
_IN_SIGHT = "-los"
NAMES = (*MODELS, *(name + _IN_SIGHT for name in TGN))  # with TGn's models inside their breakpoint distance

_MOST_DELAY_SPREAD = 1e-3  # seconds
_TDL_DIRECT_SHIFT = 0.7  # of the largest Doppler shift
_ENTRIES_AT_ONCE = 1 << 20  # of the users' correlation matrices


def known_model(name: Any) -> str:
    """Check that a value names a model."""
    if isinstance(name, str) and name in NAMES:
        return name
    nearest = difflib.get_close_matches(str(name)[:40].lower(), NAMES, 1, 0.0)[0]
    raise ValueError(
        f'unknown channel model {_checks.shown(name)}. The nearest is "{nearest}". Choose from: {", ".join(MODELS)}; '
        f'or add "{_IN_SIGHT}" to a TGn model for a line of sight.'
    )


def check_model(name: Any, delay_spread: float = 0.0) -> str:
    """Check a model's name, and that it has a delay spread in seconds if and only if it is scaled to one."""
    model = known_model(name)
    spread = _checks.number("delay_spread", delay_spread, 0, _MOST_DELAY_SPREAD)
    if model in TDL and not spread:
        raise ValueError(f"{model} is scaled to a delay spread. Give `delay_spread` in seconds, such as 100e-9.")
    if model not in TDL and spread:
        raise ValueError(
            f"{model} has its own delay spread, of {1e9 * profile_of(model).rms_delay():.1f} ns. "
            "Leave out `delay_spread`, or choose a TDL model, which is scaled to it."
        )
    return model


class Profile(NamedTuple):
    """A model's mean powers, which sum to 1."""

    delays: RealArray  # of the taps, in seconds
    scattered: RealArray  # (clusters, taps)
    direct: float  # of the line of sight, at delay 0

    def rms_delay(self) -> float:
        """Return the rms delay spread in seconds."""
        powers = self.scattered.sum(axis=0)
        return math.sqrt(powers @ self.delays**2 - (powers @ self.delays) ** 2)


@functools.lru_cache(maxsize=64)
def profile_of(model: str, delay_spread: float = 0.0) -> Profile:
    """Return the power delay profile of a model that has been checked."""
    if model in TDL:
        tdl = TDL[model]
        delays = delay_spread * np.array(tdl.delays)
        scattered = 10 ** (np.array([tdl.powers_db]) / 10)
        direct = 0.0 if tdl.direct_db is None else 10 ** (tdl.direct_db / 10)
    else:
        tgn = TGN[model.removesuffix(_IN_SIGHT)]
        delays = 1e-9 * np.array(tgn.delays_ns)
        scattered = np.zeros((len(tgn.clusters), len(delays)))
        for row, cluster in zip(scattered, tgn.clusters):
            row[cluster.first_tap :][: len(cluster.powers_db)] = 10 ** (np.array(cluster.powers_db) / 10)
        direct = 10 ** (tgn.k_factor_db / 10) * scattered[0, 0] if model.endswith(_IN_SIGHT) else 0.0
    total = scattered.sum() + direct
    return Profile(delays, scattered / total, direct / total)


def in_words(model: str, delay_spread: float = 0.0) -> str:
    """Return what a model assumes, for a run's statement of its conditions."""
    profile = profile_of(model, delay_spread)
    spread = delay_spread or profile.rms_delay()
    sight = "a line of sight" if profile.direct else "no line of sight"
    spectrum = "Jakes'" if model in TDL else "bell"
    return f"channel model {model} (delay spread {1e9 * spread:.4g} ns, {sight}, {spectrum} Doppler spectrum)"


class Placement:
    """Users, each at a random bearing of its own: what stays the same while their channels fade.

    Attributes:
        delays: Of the taps, in seconds.
        turns: The angle in radians by which each user's clusters are turned from the table's.
        shape: Of the white Gaussian entries that `gains` takes.
    """

    def __init__(self, model: str, rng: np.random.Generator, users: int, antennas: int, delay_spread: float) -> None:
        self.delays, scattered, direct = profile_of(model, delay_spread)
        self.shape = users, antennas, len(self.delays)
        self.turns, bearings, phases = rng.uniform(-np.pi, np.pi, (3, users))
        self._direct = math.sqrt(direct) * np.exp(1j * phases)[:, None] * steering(bearings, antennas)
        self._direct_shift = _TDL_DIRECT_SHIFT if model in TDL else 0.0
        powers = scattered.sum(axis=0)
        self._deviations = np.sqrt(powers)
        self._roots = None
        if model not in TDL:
            clusters = TGN[model.removesuffix(_IN_SIGHT)].clusters
            means, spreads = np.radians([(cluster.departure, cluster.spread) for cluster in clusters]).T
            by_cluster = laplacian_correlation(self.turns[:, None] + means, spreads, antennas)
            self._roots = toeplitz_root(np.einsum("kcm,ct->ktm", by_cluster, scattered / powers))

    def gains(self, white: ComplexArray, cycles: float = 0.0) -> ComplexArray:
        """Return the (users, antennas, taps) gains, after so many cycles of the Doppler shift."""
        correlated = white if self._roots is None else np.einsum("ktmn,knt->kmt", self._roots, white)
        gains = self._deviations * correlated
        gains[..., 0] += self._direct * np.exp(2j * np.pi * self._direct_shift * cycles)
        return gains


class StandardPaths:
    """A model's taps as they fade in time, for the simulated radio.

    Attributes:
        fading: What keeps the paths' time.
        delays: Of the paths, in samples.
    """

    def __init__(
        self, model: str, placement: Placement, sample_rate: float, doppler: float, rng: np.random.Generator
    ) -> None:
        self._placement = placement
        self.delays = sample_rate * placement.delays
        spectrum = CLARKE if model in TDL else BELL
        self.fading = DopplerFading(complex_normal(rng, *placement.shape), doppler, rng, spectrum, power=1.0)

    def after(self, cycles: float) -> ComplexArray:
        """Return the (users, antennas, paths) gains after so many cycles of the Doppler shift."""
        return self._placement.gains(self.fading.after(cycles), cycles)


def draw_response(
    model: str,
    rng: np.random.Generator,
    users: int,
    antennas: int,
    frequencies_hz: RealArray,
    delay_spread: float = 0.0,
) -> ComplexArray:
    """Return one (frequencies, users, antennas) draw of a model, of unit mean power over all draws."""
    delays = profile_of(check_model(model, delay_spread), delay_spread).delays
    responses = delay_responses(np.asarray(frequencies_hz, float), delays)
    H = np.empty((len(responses), users, antennas), complex)
    step = max(_ENTRIES_AT_ONCE // (len(delays) * antennas**2), 1)
    for first in range(0, users, step):
        placement = Placement(model, rng, min(step, users - first), antennas, delay_spread)
        gains = placement.gains(complex_normal(rng, *placement.shape))
        H[:, first : first + step] = np.einsum("ft,kmt->fkm", responses, gains)
    return H


def draw_channels(
    model: str,
    draws: int,
    users: int,
    antennas: int,
    sample_rate: float = 20e6,
    subcarriers: int = 64,
    seed: int = 0,
    delay_spread: float = 0.0,
) -> ComplexArray:
    """Draw independent channels from a standard model, as a sweep with the same seed does.

    Args:
        model: "tgn-a" to "tgn-f", with "-los" added for a line of sight, or "tdl-a" to "tdl-e".
        draws: How many. A longer list starts with the shorter one.
        users: K. Each has a new bearing in every draw.
        antennas: M, in a line and half a wavelength apart.
        sample_rate: In samples a second.
        subcarriers: The FFT's size. Three quarters of them carry data.
        seed: For everything random.
        delay_spread: In seconds rms. A TDL model needs it, and a TGn model has its own.

    Returns:
        The (draws, data subcarriers, K, M) channels in order of frequency. An entry's expected power is 1.
    """
    model = check_model(model, delay_spread)
    count = _checks.integer("draws", draws, 1)
    K = _checks.integer("users", users, 1, MAX_USERS_OFFERED)
    M = _checks.integer("antennas", antennas, 1, MAX_ANTENNAS)
    rate = _checks.number("sample_rate", sample_rate, 1, MAX_SAMPLE_RATE)
    frequencies = data_frequencies(_checks.integer("subcarriers", subcarriers)) * rate
    seed = _checks.integer("seed", seed)
    shape = count, len(frequencies), K, M
    size = 16 * math.prod(shape)
    if size > largest_array():
        raise ValueError(
            f"channels of shape {shape} take {size / 2**30:,.1f} GiB, past the limit of "
            f"{largest_array() / 2**30:.1f} GiB. Ask for fewer draws, with a new seed for each part."
        )
    H = np.empty(shape, complex)
    for draw in range(count):
        H[draw] = draw_response(
            model, np.random.default_rng([seed, M, K, draw]), K, M, frequencies, float(delay_spread)
        )
    return H
