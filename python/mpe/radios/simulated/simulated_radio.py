"""The Simulated Radio block."""

from __future__ import annotations

import math
import warnings

import numpy as np
from gnuradio import gr
from numpy.typing import ArrayLike

from ... import _checks
from ..._arrays import ComplexArray, RealArray
from ..._limits import MAX_ANTENNAS_ON_AIR, MAX_SAMPLE_RATE, MAX_SUBCARRIERS
from ...blocks._runtime.lifetime import Hierarchy
from ...channels.fading import DopplerFading, complex_normal
from ...channels.multipath import MeasuredPaths, Multipath
from ...channels.standard import Placement, StandardPaths, check_model, profile_of
from ...phy.waveforms import make_waveform
from ...settings import JITTER_BANDWIDTH, MAX_PHASE_JITTER, queue_samples
from .air import air
from .room import LONGEST_DELAY, USER, Room
from .sink import sink
from .source import Overflows
from .timeline import Timeline

MAX_USERS = 64
_CARRIER_OFFSET = 12e3
_MOST_SKEW = _MOST_DELAY_SPREAD = 16  # samples
_MOST_DOPPLER = 0.01  # of the sample rate
_MOST_MISFIT = 0.05


def _spread(
    name: str, value: ArrayLike, count: int, limit: float, rng: np.random.Generator, *, signed: bool = True
) -> RealArray:
    """Return the given list, or for one number x, draws from -x to x, or from 0 to x."""
    draws = rng.uniform(-1 if signed else 0, 1, count)
    if np.ndim(value) == 0:
        return draws * _checks.number(name, value, 0, limit)
    values = np.array([_checks.number(name, item, -limit if signed else 0, limit) for item in np.ravel(value)])
    if len(values) != count:
        raise ValueError(f"{name} must be one number or {count} of them, but has {len(values)}.")
    return values


def _spurs(name: str, decibels: float | None, count: int, rng: np.random.Generator) -> ComplexArray:
    """Return amplitudes of the given size with random phases, or zeros for None."""
    size = 0.0 if decibels is None else 10 ** (_checks.number(name, decibels, -200, 0) / 20)
    return size * np.exp(2j * np.pi * rng.random(count))


def _draw_jitter(radios: np.ndarray, degrees: float | None, rate: float, rng: np.random.Generator) -> None:
    """Give each user a Gauss-Markov phase, which starts in its steady state."""
    turns = 0.0 if degrees is None else _checks.number("phase_jitter", degrees, 0, MAX_PHASE_JITTER) / 360
    memory = math.exp(-math.tau * JITTER_BANDWIDTH / rate)
    radios["jitter"] = turns * rng.standard_normal(len(radios))
    radios["jitter_memory"] = memory
    radios["jitter_step"] = turns * math.sqrt(1 - memory**2)
    radios["jitter_key"] = rng.integers(2**63, size=len(radios))


def _checked_channel(channel: ArrayLike, K: int, M: int, delay_spread: float) -> ComplexArray:
    array = _checks.numeric("channel", channel)
    if array.ndim != 3:
        return _checks.complex_array("channel", array, (K, M))
    subcarriers = _checks.integer("its subcarriers", len(array), 1, MAX_SUBCARRIERS)
    H = _checks.complex_array("channel", array, (subcarriers, K, M))
    if delay_spread and len(H) > 1:
        raise ValueError("a channel with subcarriers has its own echoes, so leave delay_spread at 0.")
    return H[0] if len(H) == 1 else H


def _well_fitted(paths: MeasuredPaths) -> MeasuredPaths:
    if paths.misfit > _MOST_MISFIT:
        warnings.warn(
            f"The simulated paths miss {paths.misfit:.0%} of the given channel's power. Check that its subcarriers are "
            "in order of frequency, or give fewer of them.",
            stacklevel=3,
        )
    return paths


def _checked_model(name: str, delay_spread: float, rate: float, channel: ArrayLike | None) -> str:
    model = check_model(name, delay_spread)
    if channel is not None:
        raise ValueError("`channel` and `channel_model` both say what the channel is. Leave one out.")
    spread = delay_spread or profile_of(model).rms_delay()
    if spread > _MOST_DELAY_SPREAD / rate:
        raise ValueError(
            f"{model}'s delay spread is {spread * rate:.1f} samples, past the limit of {_MOST_DELAY_SPREAD}. "
            "Lower the sample rate, or choose a smaller spread."
        )
    return model


class simulated_radio(Hierarchy):
    """Stands in for a USRP Sink, the air, and one USRP Source for each user.

    Ports: a complex stream per antenna in; a complex stream per user and `async_msgs` out. It runs
    as fast as it can, unless `real_time` is set. Every antenna has a random phase and every user a
    random fractional delay. Where an argument says "+-", give a limit to draw within, or a list.

    Args:
        antennas: M.
        users: The number of outputs.
        sample_rate: Of both ends.
        snr: In dB, per symbol, for a channel of unit mean entry power.
        channel: (users, antennas). At the band's centre. None draws Rayleigh fading. A measured (subcarriers,
            users, antennas) response, in order of frequency, is spread over OFDM's band and brings its own echoes.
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
        level: The transmitter's `level`, to which `snr` refers. None is that of its defaults, so OFDM needs it.
        seed: For everything random.
        queue_depth: Samples that the sink takes ahead of the air, or "none", "b210", "n310" or "x310".
        real_time: Send by a clock of the radio's own, which `time` reads. Late bursts are dropped.
        delay_spread: Rms seconds, of paths with an exponential profile, or of a TDL model.
        iq_image: In dB, such as -30: the mirror image that each antenna and each user adds. None is none.
        compression: The amplifiers' back-off in dB: their saturation above `level`. None is linear.
        leakage: In dB relative to `level`, such as -30: each antenna's carrier. None is none.
        path_loss: In dB, for each user. A limit to draw under, or a list.
        phase_jitter: Degrees rms, that each user's synthesiser leaves: stationary, and 5 kHz wide. None is none.
        moving_users: Only so many users, from user 0 on, have the Doppler shift. None is all.
        channel_model: "tgn-a" to "tgn-f", with "-los" added for a line of sight, or "tdl-a" to "tdl-e". It brings
            its own echoes and Doppler spectrum. For TGn, `doppler` is where that is 10 dB down. None is Rayleigh.

    Attributes:
        channel: The true (users, antennas) channel at the start, with the antennas' gains and phases
            and the users' path losses.
        carrier_offsets, clock_offsets, skews, path_losses: The values in use.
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
        carrier_offset: ArrayLike = _CARRIER_OFFSET,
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
        queue_depth: int | str = 0,
        real_time: bool = False,
        delay_spread: float = 0.0,
        iq_image: float | None = None,
        compression: float | None = None,
        leakage: float | None = None,
        path_loss: ArrayLike = 0.0,
        phase_jitter: float | None = None,
        moving_users: int | None = None,
        channel_model: str | None = None,
    ) -> None:
        M = _checks.integer("antennas", antennas, 1, MAX_ANTENNAS_ON_AIR)
        K = _checks.integer("users", users, 1, MAX_USERS)
        size = gr.sizeof_gr_complex
        gr.hier_block2.__init__(self, "simulated_radio", gr.io_signature(M, M, size), gr.io_signature(K, K, size))
        rate = self._rate = _checks.number("sample_rate", sample_rate, 1, MAX_SAMPLE_RATE)
        self._level = make_waveform().assembler().level if level is None else _checks.positive("level", level)
        model = None if channel_model is None else _checked_model(channel_model, delay_spread, rate, channel)
        rng = np.random.default_rng(_checks.integer("seed", seed))
        H = complex_normal(rng, K, M)
        H = H if channel is None else _checked_channel(channel, K, M, delay_spread)
        responses = 10 ** (_spread("antenna_gain", antenna_gain, M, 40, rng) / 20) * np.exp(2j * np.pi * rng.random(M))
        self.skews = _spread("skew", skew, M, _MOST_SKEW / rate, rng)
        if isinstance(carrier_offset, (int, float)) and carrier_offset == _CARRIER_OFFSET:
            carrier_offset = min(_CARRIER_OFFSET, rate / 2)  # the default suits every rate
        self.carrier_offsets = _spread("carrier_offset", carrier_offset, K, rate / 2, rng)
        self.clock_offsets = _spread("clock_offset", clock_offset, K, 1000, rng)
        gains = 10 ** (_spread("gain_spread", gain_spread, K, 200, rng) / 20)
        dc = _checks.number("dc_offset", dc_offset, 0) * self._level * np.exp(2j * np.pi * rng.random(K))
        linewidth = _checks.number("linewidth", linewidth, 0)
        overflow_rate = _checks.number("overflow_rate", overflow_rate, 0)
        delays = rng.uniform(0, LONGEST_DELAY, K)
        seeds = rng.integers(2**63, size=K)
        doppler = self._checked_doppler(doppler)
        fading = MeasuredPaths(H, doppler, rng) if H.ndim == 3 else DopplerFading(H, doppler, rng)

        # The order of the draws above is what a seed means. Anything further draws from a stream of its own.
        room_seed, jitter_seed, model_seed = np.random.SeedSequence(_checks.integer("seed", seed)).spawn(3)
        rng = np.random.default_rng(room_seed)
        self.path_losses = _spread("path_loss", path_loss, K, 200, rng, signed=False)
        scale = 10 ** (-self.path_losses[:, None] / 20) * responses
        images = _spurs("iq_image", iq_image, M + K, rng)
        leaks = self._level * _spurs("leakage", leakage, M, rng)
        back_off = math.inf if compression is None else _checks.number("compression", compression, -20, 100)
        spread = rate * _checks.number("delay_spread", delay_spread, 0, _MOST_DELAY_SPREAD / rate)
        power = 1.0 if channel is None else float(np.mean(np.abs(H) ** 2))
        paths: Multipath | MeasuredPaths | StandardPaths
        if model:
            rng = np.random.default_rng(model_seed)
            paths = StandardPaths(model, Placement(model, rng, K, M, float(delay_spread)), rate, doppler, rng)
            H = paths.after(0).sum(axis=-1)
        elif isinstance(fading, DopplerFading):
            paths = Multipath(fading, spread, power, rng)
        else:
            paths = _well_fitted(fading)

        radios = np.zeros(K, USER)
        radios["ratio"] = 1 / (1 + 1e-6 * self.clock_offsets)
        radios["delay"] = delays
        radios["carrier"] = self.carrier_offsets / rate
        radios["walk_step"] = math.sqrt(linewidth / rate / math.tau)
        radios["noise_key"] = seeds
        radios["walk_key"] = ~seeds.astype(np.uint64)
        radios["image"] = images[M:]
        radios["dc"] = dc
        radios["gain"] = gains
        _draw_jitter(radios, phase_jitter, rate, np.random.default_rng(jitter_seed))
        saturation = self._level * 10 ** (back_off / 20)
        moving = K if moving_users is None else _checks.integer("moving_users", moving_users, 1, K)
        self._room = Room(rate, paths, scale, self.skews * rate, images[:M], leaks, saturation, radios, moving)
        self.channel = H * scale if H.ndim == 2 else self._room.channel_at(0, np.zeros(1))[0]
        self.set_snr(snr)
        self._timeline = Timeline(rate, queue_samples("queue_depth", queue_depth), bool(real_time))
        self._overflows = [Overflows(rate, overflow_rate, int(each)) for each in seeds]
        self._sink = sink(M, self._timeline, bool(burst))
        self._air = air(M, self._timeline, self._room, self._overflows)
        for m in range(M):
            self.connect((self, m), (self._sink, m))
        self.connect(self._sink, self._air)
        for k in range(K):
            self.connect((self._air, k), (self, k))
        self._export(self._air, "async_msgs")

    def _checked_doppler(self, doppler: float) -> float:
        return _checks.number("doppler", doppler, 0, _MOST_DOPPLER * self._rate)

    def set_snr(self, snr: float) -> None:
        """Change the SNR."""
        self._room.noise = _checks.noise_at(snr) * self._level**2

    def set_doppler(self, doppler: float) -> None:
        """Change the largest Doppler shift, in Hz. The channel goes on from where it is."""
        self._room.set_doppler(self._checked_doppler(doppler))

    def time(self) -> float:
        """Return the radio's time in seconds, on the scale of `tx_time`.

        In real time its clock runs from the flowgraph's start. Otherwise it is how far the simulation has got.
        """
        return self._timeline.seconds()

    def channel_at(self, seconds: float, frequencies: ArrayLike = 0.0) -> ComplexArray:
        """Return what `channel` has become at a time on the radio's clock.

        Given a list of Hz from the band's centre, return (frequencies, users, antennas), with echoes and skew.
        """
        seconds = max(_checks.number("seconds", seconds, 0) - self._timeline.skipped / self._rate, 0)
        offsets = [
            _checks.number("each frequency", hz, -self._rate / 2, self._rate / 2) for hz in np.ravel(frequencies)
        ]
        H = self._room.channel_at(seconds, np.array(offsets) / self._rate)
        return H if np.ndim(frequencies) else H[0]

    def stall(self, seconds: float) -> None:
        """Cause an underflow: once its queue is empty, the transmitting radio gets no samples for a while."""
        self._timeline.stall(round(_checks.number("seconds", seconds, 0, 60) * self._rate))

    def overflow(self, user: int, samples: int) -> None:
        """Cause an overflow: one user's radio loses samples."""
        user = _checks.integer("user", user, 0, len(self._overflows) - 1)
        self._overflows[user].lose(_checks.integer("samples", samples))

    def faults(self) -> dict[str, int]:
        """Return the number of I or Q values `clipped`, and of stretches `rejected` for their tags."""
        return {"clipped": self._sink.clipped, "rejected": self._sink.rejected}


def air_of(radio: simulated_radio) -> tuple[Room, list[Overflows]]:
    """Return the room and the users' overflows that a block has drawn, for another process to run."""
    return radio._room, radio._overflows
