"""The Simulated Radio block."""

from __future__ import annotations

import numpy as np
from gnuradio import channels, gr
from gnuradio.filter import fir_filter_ccc
from numpy.typing import ArrayLike

from .. import _checks
from .._arrays import RealArray
from .._limits import MAX_ANTENNAS_ON_AIR, MAX_SAMPLE_RATE
from ..channels.fading import complex_normal
from ..phy.waveforms import make_waveform
from ._radio.air import air
from ._radio.sink import sink
from ._radio.source import source
from ._runtime.lifetime import Hierarchy

MAX_USERS = 64
_HALF_LENGTH = 10  # of a fractional-delay filter
_LONGEST_DELAY = 12.0  # samples


def _delay_taps(delay: float) -> RealArray:
    """Return a windowed sinc that delays by `_HALF_LENGTH + delay` samples."""
    offsets = np.arange(2 * _HALF_LENGTH + 2 + int(max(delay, 0))) - _HALF_LENGTH - delay
    return np.sinc(offsets) * np.cos(np.pi / 2 * np.clip(offsets / (_HALF_LENGTH + 1), -1, 1)) ** 2


def _spread(name: str, value: ArrayLike, count: int, limit: float, rng: np.random.Generator) -> RealArray:
    """Return the given list, or for one number x, draws from -x to x."""
    draws = rng.uniform(-1, 1, count)
    if np.ndim(value) == 0:
        return draws * _checks.number(name, value, 0, limit)
    values = np.array([_checks.number(name, item, -limit, limit) for item in np.ravel(value)])
    if len(values) != count:
        raise ValueError(f"{name} must be one number or {count} of them, but has {len(values)}.")
    return values


class simulated_radio(Hierarchy):
    """Stands in for a USRP Sink, the air, and one USRP Source for each user.

    Ports: a complex stream per antenna in; a complex stream per user and `async_msgs` out. It runs
    as fast as it can, so put a Throttle before input 0 for real time. Stock blocks apply the skews,
    delays, carrier offsets and clock offsets. Every antenna has a random phase and every user a
    random fractional delay. Where an argument says "+-", give a limit to draw within, or a list.

    Args:
        antennas: M.
        users: The number of outputs.
        sample_rate: Of both ends.
        snr: In dB, per symbol, for a channel of unit mean entry power.
        channel: (users, antennas). None draws Rayleigh fading.
        burst: Send only tagged bursts, as a USRP Sink with the length tag `packet_len` does.
        carrier_offset: +- Hz, for each user.
        clock_offset: +- ppm, for each user.
        linewidth: Hz, of each user's random-walk phase noise.
        dc_offset: Each user's DC amplitude, relative to `level`.
        gain_spread: +- dB, each user's receive gain.
        antenna_gain: +- dB.
        skew: +- seconds, for each antenna.
        doppler: The largest Doppler shift in Hz.
        overflow_rate: Overflows a second, for each user.
        level: The transmitter's `level`, to which `snr` refers. None is that of its defaults.
        seed: For everything random.

    Attributes:
        channel: The true (users, antennas) channel at the start, with the antennas' gains and phases.
        carrier_offsets, clock_offsets, skews: The values in use.
    """

    def __init__(
        self,
        antennas: int = 2,
        users: int = 4,
        sample_rate: float = 1e6,
        snr: float = 20.0,
        *,
        channel: ArrayLike | None = None,
        burst: bool = False,
        carrier_offset: ArrayLike = 12e3,
        clock_offset: ArrayLike = 5.0,
        linewidth: float = 1.0,
        dc_offset: float = 0.1,
        gain_spread: ArrayLike = 20.0,
        antenna_gain: ArrayLike = 1.0,
        skew: ArrayLike = 10e-9,
        doppler: float = 0.0,
        overflow_rate: float = 0.0,
        level: float | None = None,
        seed: int = 0,
    ) -> None:
        M, K = (
            _checks.integer("antennas", antennas, 1, MAX_ANTENNAS_ON_AIR),
            _checks.integer("users", users, 1, MAX_USERS),
        )
        size = gr.sizeof_gr_complex
        gr.hier_block2.__init__(self, "simulated_radio", gr.io_signature(M, M, size), gr.io_signature(K, K, size))
        rate = _checks.number("sample_rate", sample_rate, 1, MAX_SAMPLE_RATE)
        self._level = make_waveform().assembler().level if level is None else _checks.positive("level", level)
        rng = np.random.default_rng(_checks.integer("seed", seed))
        H = complex_normal(rng, K, M)
        H = H if channel is None else _checks.complex_array("channel", channel, (K, M))
        responses = 10 ** (_spread("antenna_gain", antenna_gain, M, 40, rng) / 20) * np.exp(2j * np.pi * rng.random(M))
        self.channel = H * responses
        self.skews = _spread("skew", skew, M, 2 / rate, rng)
        self.carrier_offsets = _spread("carrier_offset", carrier_offset, K, rate / 2, rng)
        self.clock_offsets = _spread("clock_offset", clock_offset, K, 1000, rng)
        gains = 10 ** (_spread("gain_spread", gain_spread, K, 200, rng) / 20)
        dc = _checks.number("dc_offset", dc_offset, 0) * self._level * np.exp(2j * np.pi * rng.random(K))
        linewidth, overflow_rate = (
            _checks.number("linewidth", linewidth, 0),
            _checks.number("overflow_rate", overflow_rate, 0),
        )
        delays, seeds = rng.uniform(0, _LONGEST_DELAY, K), rng.integers(2**63, size=K)

        self._sink = sink(M, rate, bool(burst))
        self._air = air(H, rate, _checks.number("doppler", doppler, 0, rate / 1000), rng)
        self._sources = [source(rate, linewidth, dc[k], gains[k], overflow_rate, int(seeds[k])) for k in range(K)]
        self.set_snr(snr)
        self._stock = [fir_filter_ccc(1, responses[m] * _delay_taps(self.skews[m] * rate)) for m in range(M)]
        for m in range(M):
            self.connect((self, m), (self._sink, m), self._stock[m], (self._air, m))
        for k in range(K):
            ratio = 1 / (1 + 1e-6 * self.clock_offsets[k])  # input samples for each output sample
            self._stock.append(
                channels.channel_model(0.0, self.carrier_offsets[k] / rate, ratio, _delay_taps(delays[k]))
            )
            self.connect((self._air, k), self._stock[-1], self._sources[k], (self, k))
        self._export(self._sink, "async_msgs")

    def set_snr(self, snr: float) -> None:
        """Change the SNR."""
        noise = _checks.noise_at(snr) * self._level**2
        for radio in self._sources:
            radio.noise = noise

    def stall(self, seconds: float) -> None:
        """Cause an underflow: the transmitting radio gets no samples for a while."""
        self._sink.stall(_checks.number("seconds", seconds, 0, 60))

    def overflow(self, user: int, samples: int) -> None:
        """Cause an overflow: one user's radio loses samples."""
        self._sources[_checks.integer("user", user, 0, len(self._sources) - 1)].overflow(
            _checks.integer("samples", samples)
        )

    def faults(self) -> dict[str, int]:
        """Return the number of I or Q values `clipped`, and of stretches `rejected` for their tags."""
        return {"clipped": self._sink.clipped, "rejected": self._sink.rejected}
