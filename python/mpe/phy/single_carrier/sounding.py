"""What a receiver learns from the sounding pilots: timing, carrier offset, channel and noise."""

import math
from typing import NamedTuple

import numpy as np

from ..._arrays import ComplexArray, RealArray
from ..._jit import compiled, in_place
from ..preamble import LARGEST_CARRIER_OFFSET, PERIOD, PREAMBLE, REPEAT_SIGNS
from .frame import FrameFormat
from .pulse import ROLL_OFF, filter_bank, matched_filter, timing_slope

_REACH = 6  # symbols by which the preamble's position may be off
_SEGMENTS = 4  # of the pilots, each short enough that the coarse carrier offset keeps it coherent
_LEAST_MATCH = 0.207  # the share of energy that the pilots must explain. Noise gives 0.06 at most, on average.
_SAME_OFFSET = 1 / 128  # cycles per symbol
_ROUNDS = 3
_CANDIDATES = 9  # carrier offsets
_ECHO_LAGS = (-3, -2, -1, 1, 2, 3, 4, 5)  # symbols
_ECHO_MEMORY = 8  # frames


class Sounding(NamedTuple):
    """One frame's measurements."""

    start: float  # the sample of the first sounding pilot
    frequency: float  # cycles per symbol
    channel: ComplexArray  # (antennas,), with the carrier's phase at `start`
    noise: float
    delays: RealArray  # (antennas,), in symbols, about their power-weighted mean


def _power(sounding: Sounding) -> float:
    return float(np.vdot(sounding.channel, sounding.channel).real)


@compiled
def _match(symbols: ComplexArray, chips: ComplexArray, beams: int) -> tuple[float, int]:
    """Return the largest share of energy that the chips explain under any channel, and its lag."""
    length = len(chips) // _SEGMENTS
    energy = 0.0
    for x in symbols:
        energy += float(np.float64(x.real) ** 2 + np.float64(x.imag) ** 2)
    best = 0.0
    best_lag = 0
    for lag in range(len(symbols) - len(chips) + 1):
        explained = 0.0
        for segment in range(_SEGMENTS):
            for beam in range(beams):
                total = 0j
                for turn in range(length // beams):
                    n = np.uint64(segment * length + turn * beams + beam)  # unsigned, which spares a test of its sign
                    total += symbols[n + np.uint64(lag)] * chips[n].conjugate()
                explained += total.real**2 + total.imag**2
        if explained > best:
            best = explained
            best_lag = lag
    return (best * beams / (length * energy) if energy else 0.0), best_lag


@compiled
def _fit(
    symbols: ComplexArray, basis: ComplexArray, inverse: ComplexArray, parts: int, gains: ComplexArray
) -> tuple[float, float, float]:
    """Fit the pilots, their time derivatives and the carrier's leakage by least squares, into `gains`.

    Return the noise variance, the delay in symbols, and the carrier offset that remains between
    the means of `parts` equal stretches.
    """
    count = len(symbols)
    M = len(gains) // 2
    for i in range(len(gains)):
        total = 0j
        for n in range(count):
            total += inverse[i, n] * symbols[n]
        gains[i] = total
    residual = 0.0
    turn = 0j
    before = 0j
    for part in range(parts):
        mean = 0j
        for n in range(part * count // parts, (part + 1) * count // parts):
            model = 0j
            for i in range(len(gains)):
                model += basis[n, i] * gains[i]
            mean += symbols[n] * model.conjugate()
            residual += (symbols[n] - model).real ** 2 + (symbols[n] - model).imag ** 2
        turn += mean * before.conjugate()
        before = mean
    lean = power = 0.0
    for m in range(M):
        lean += (gains[M + m] * gains[m].conjugate()).real
        power += gains[m].real ** 2 + gains[m].imag ** 2
    delay = max(-0.5, min(-lean / power, 0.5)) if power else 0.0
    return residual / (count - len(gains)), delay, math.atan2(turn.imag, turn.real) * parts / (2 * math.pi * count)


@in_place
def _antenna_delays(gains: ComplexArray, common: float, delays: RealArray) -> float:
    """Fill in each antenna's delay about the common one, from `_fit`'s gains, and return the channel's power."""
    M = len(delays)
    power = 0.0
    for m in range(M):
        power += abs(gains[m]) ** 2
    for m in range(M):
        delays[m] = -(gains[M + m] * gains[m].conjugate()).real / (abs(gains[m]) ** 2 + 1e-9 * power) - common
    return power


def _likely_offsets(preamble: ComplexArray, frequency: float) -> RealArray:
    """Return the carrier offsets worth trying, in cycles per symbol, given one of them modulo 1 / PERIOD.

    The repeats add up to one period, whose spectrum has a bin for each alias. The likely ones centre the band.
    """
    step = len(preamble) // PREAMBLE
    mixed = preamble * np.exp(-2j * np.pi * frequency / step * np.arange(len(preamble)))
    period = (REPEAT_SIGNS[:, None] * mixed.reshape(-1, PERIOD * step)).sum(axis=0)
    reach = round(LARGEST_CARRIER_OFFSET * step * PERIOD)
    half_band = round(PERIOD * (1 + ROLL_OFF) / 2)
    aliases = np.arange(-reach, reach + 1)
    bins = np.arange(-half_band, half_band + 1)
    band = np.clip((half_band - np.abs(bins)) / (PERIOD * ROLL_OFF), 0, 1)
    energies = (np.abs(np.fft.fft(period))[aliases[:, None] + bins] ** 2 * band).sum(axis=1)
    return frequency + aliases[np.argsort(-energies)[:_CANDIDATES]] / PERIOD


class Sounder:
    """Confirms a preamble by its sounding pilots, and measures them."""

    def __init__(self, layout: FrameFormat) -> None:
        self._layout = layout
        self._bank = filter_bank(layout.samples_per_symbol)
        span = slice(PREAMBLE, layout.header_start)
        known = layout.broadcast.astype(complex)
        known[:, layout.header_start :] = 0
        slopes = np.array([np.convolve(row, timing_slope(), "same") for row in known])
        self._chips = layout.chips[span]
        leakage = np.ones((1, layout.sounding))  # a constant, once the carrier offset is removed
        self._basis = np.ascontiguousarray(np.concatenate([known[:, span], slopes[:, span], leakage]).T)
        self._inverse = np.ascontiguousarray(np.linalg.pinv(self._basis))
        self.error_per_noise = float(np.mean(np.sum(np.abs(self._inverse[: layout.antennas]) ** 2, axis=1)))
        lagged = np.concatenate([np.roll(known, lag, axis=1)[:, span] for lag in _ECHO_LAGS]).T
        beyond_fit = lagged - self._basis @ (self._inverse @ lagged)
        self._to_echoes = np.ascontiguousarray(np.linalg.qr(beyond_fit)[0].conj().T, np.complex64)
        self._echoes = 0.0
        self._soundings = 0
        self.forget()

    def echoes(self, pilots: ComplexArray, sounding: Sounding) -> float:
        """Return the running share of the channel's power that arrives in neighbouring symbols."""
        terms = self._to_echoes.dot(pilots)
        energy = float(np.vdot(terms, terms).real)
        count = len(pilots) - self._basis.shape[1]
        noise = (count * sounding.noise - energy) / (count - len(terms))
        echoes = (energy - len(terms) * noise) / len(pilots)
        share = echoes / (_power(sounding) / self._layout.antennas + max(echoes, 0))
        self._soundings += 1
        self._echoes += (share - self._echoes) / min(self._soundings, _ECHO_MEMORY)
        return max(self._echoes, 0.0)

    def forget(self) -> None:
        """Search every carrier offset again."""
        self._frequency = math.inf
        self._confirmed = False
        self._misses = 0

    def _locate(self, samples: ComplexArray, guess: float, frequency: float, dc: complex) -> float | None:
        step = self._layout.samples_per_symbol
        count = len(self._chips) + 2 * _REACH
        found = []
        for start in (guess - _REACH * step, guess - (_REACH - 0.5) * step):
            symbols = matched_filter(samples, self._bank, start, 0.0, frequency, dc, count)
            share, lag = _match(symbols, self._chips, self._layout.antennas)
            found.append((share, start + lag * step))
        share, start = max(found)
        return start if share > _LEAST_MATCH else None

    def measure(self, samples: ComplexArray, preamble: int, frequency: float, dc: complex) -> Sounding | None:
        """Measure the frame whose preamble seems to start at a sample, or return None if there is none."""
        step = self._layout.samples_per_symbol
        guess = float(preamble + PREAMBLE * step)
        if self._confirmed:
            nearest = frequency + round((self._frequency - frequency) * PERIOD) / PERIOD
            sounding = self._measure_at(samples, guess, nearest, dc)
            if sounding and abs(sounding.frequency - self._frequency) < _SAME_OFFSET:
                self._frequency = sounding.frequency
                self._misses = 0
                return sounding
            self._misses += 1
            if self._misses == 1:  # most likely a false alarm at a burst's edge, and a search costs as much as a frame
                return None
        # An offset that is wrong by 1 / M cycles per symbol fits the pilots too, with the antennas in another order.
        # Only the power that it loses in the matched filter gives it away, so the first match will not do.
        offsets = _likely_offsets(samples[preamble : preamble + PREAMBLE * step] - dc, frequency)
        found = filter(None, (self._measure_at(samples, guess, float(offset), dc) for offset in offsets))
        sounding = max(found, key=_power, default=None)
        if sounding:
            sounding = self._strongest_alias(samples, guess, sounding, dc)
            self._confirmed = abs(sounding.frequency - self._frequency) < _SAME_OFFSET
            self._frequency = sounding.frequency
        return sounding

    def _strongest_alias(self, samples: ComplexArray, guess: float, sounding: Sounding, dc: complex) -> Sounding:
        """Step by 1 / M cycles per symbol while the power grows, since the true offset may lie past the limit."""
        step = self._layout.samples_per_symbol
        for turn in 1 / self._layout.antennas, -1 / self._layout.antennas:
            for _ in range(step * self._layout.antennas):
                alias = self._measure_at(samples, guess, math.remainder(sounding.frequency + turn, step), dc)
                if alias is None or _power(alias) <= _power(sounding):
                    break
                sounding = alias
        return sounding

    def _measure_at(self, samples: ComplexArray, guess: float, frequency: float, dc: complex) -> Sounding | None:
        step = self._layout.samples_per_symbol
        M = self._layout.antennas
        start = self._locate(samples, guess, frequency, dc)
        if start is None:
            return None
        gains = np.empty(2 * M + 1, complex)
        for turn in range(_ROUNDS):
            symbols = matched_filter(samples, self._bank, start, 0.0, frequency, dc, len(self._chips))
            noise, delay, offset = _fit(symbols, self._basis, self._inverse, 2 if turn else _SEGMENTS, gains)
            if turn < _ROUNDS - 1:
                start = start + delay * step
                frequency = frequency + offset
        delays = np.empty(M)
        power = _antenna_delays(gains, delay, delays)
        return Sounding(start, frequency, gains[:M], max(noise, 1e-7 * power), delays)
