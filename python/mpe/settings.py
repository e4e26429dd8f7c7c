"""What the link, the planner, a radio and a simulated room are given.

Each field states its default, its range and its help once. Flags, keywords, records and SigMF derive from them.
"""

from __future__ import annotations

import contextlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from . import _checks
from ._fields import POSITIVE, SWITCH, UNCHECKED, Rule, Settings, one_of, real, setting, whole
from ._limits import FFT_SIZES, MAX_ANTENNAS_ON_AIR, MAX_SAMPLE_RATE
from .streams import MODULATIONS

Method = Any  # a built-in one's name, a function, "module:function" or "file.py:function"
ByUser = Mapping[int, float] | Sequence[float] | None

FEEDBACK_ADDRESS = "tcp://127.0.0.1:5555"
REPORT_PERIOD = 0.005  # seconds, which follows a walk
MAX_REPORT_PERIOD = 0.2  # a base station forgets a user that is silent for half a second
USUAL_GAP = 100e-6  # seconds between a station's bursts. A USRP's amplifiers take some microseconds to settle.

# Samples for each channel, beyond GNU Radio's own buffer. Read from UHD's source, not measured.
QUEUE_DEPTHS = {"none": 0, "b210": 29_000, "n310": 65_536, "x310": 131_072}
_MAX_QUEUE_DEPTH = 2**22

JITTER_BANDWIDTH = 5e3  # Hz, at which a simulated synthesiser's phase noise is 3 dB down
MAX_PHASE_JITTER = 90  # degrees rms


@dataclass(frozen=True)
class LinkSettings(Settings):
    """What both ends must agree on."""

    antennas: int = setting(2, whole(1, MAX_ANTENNAS_ON_AIR), "the transmitter's M")
    sample_rate: float = setting(1e6, real(1, MAX_SAMPLE_RATE), "samples a second")
    payload_bytes: int = setting(1024, whole(128, 16384, multiple_of=32), "for each stream in a frame")
    samples_per_symbol: int = setting(2, whole(2, 16), "of the single carrier", waveform="single-carrier")
    waveform: str = setting(
        "single-carrier", one_of(["single-carrier", "ofdm"]), "ofdm copes with echoes", since=(1, 1, 0)
    )
    subcarriers: int = setting(
        64, whole(*FFT_SIZES, multiple_of=32), "OFDM's FFT size, a multiple of 32", waveform="ofdm", since=(1, 1, 0)
    )
    prefix: int = setting(16, whole(4, 512), "samples in OFDM's cyclic prefix", waveform="ofdm", since=(1, 1, 0))

    def applies(self, name: str) -> bool:
        return self.declared()[name].waveform in (None, self.waveform)

    def refuse_idle(self, names: Iterable[str]) -> None:
        """Raise a ValueError if any of the fields that a user gave is one of the other waveform's."""
        for name in names:
            if not self.applies(name):
                raise ValueError(f"`{name}` needs `waveform={self.declared()[name].waveform}`.")


def _by_user(name: str, values: ByUser) -> dict[int, float]:
    """Check a dictionary from user id to a number, or a list that starts at user 0."""
    if values is None:
        return {}
    if isinstance(values, str) or not isinstance(values, (Mapping, Sequence, np.ndarray)):
        raise ValueError(f"{name} must be a list or a dictionary by user id, but got {_checks.shown(values)}.")
    pairs = values.items() if isinstance(values, Mapping) else enumerate(values)
    return {_checks.integer("a user id", user): _checks.number(name, value, 0) for user, value in pairs}


@dataclass(frozen=True)
class PlanningSettings(Settings):
    """How users are chosen and served. The planner checks the selector, the precoder and the code, from its tables."""

    selector: Method = setting("phase-aware", UNCHECKED, "whom to serve together")
    precoder: Method = setting("mpe", UNCHECKED, "how to serve them")
    modulation: str = setting(
        "bpsk", one_of(MODULATIONS), "auto gives each user one stream or two, and adaptive picks their bits too"
    )
    code: str = setting("none", UNCHECKED, "the payload's; auto and ldpc pick each stream's")
    frame_bits: int = setting(100, whole(1, 10**9), "goodput counts error-free packets of this length")
    fair: bool = setting(False, SWITCH, "select with proportional fairness")
    predict: bool = setting(True, SWITCH, "predict each user's channel from its reports")
    power: float = setting(1.0, POSITIVE, "the limit on sum |U|^2; on a band, on its mean")
    peak: float | None = setting(None, POSITIVE, "the limit on each antenna's amplitude")
    max_users: int | None = setting(None, whole(1), "serve no more than this many")
    priorities: Mapping[int, float] | None = setting(None, Rule(dict, _by_user), "in the selection, by user id")
    weights: Mapping[int, float] | None = setting(None, Rule(dict, _by_user), "in the design, by user id")


@dataclass(frozen=True)
class RadioSettings(Settings):
    """A real radio and its tuning. An empty string keeps the driver's default."""

    radio: str = setting("uhd", UNCHECKED, "its driver")
    device: str = setting("", UNCHECKED, "device arguments, such as type=b200, addr0=...,addr1=... or driver=rtlsdr")
    frequency: float | None = setting(None, POSITIVE, "the carrier in Hz")
    gain: float | None = setting(None, real(), "in dB")
    port: str = setting("", UNCHECKED, "the antenna port, such as TX/RX")
    subdev: str = setting("", UNCHECKED, "the subdevice specification of each USRP motherboard")
    reference: str = setting("", UNCHECKED, "the source of clock and PPS, such as external")
    clock_source: str = setting("", UNCHECKED, "the source of the 10 MHz clock alone")
    time_source: str = setting("", UNCHECKED, "the source of PPS alone")


def queue_samples(name: str, depth: int | str) -> int:
    """Check a radio's queue depth, in samples or as the radio's name, and return it in samples."""
    if isinstance(depth, str):
        return QUEUE_DEPTHS[_checks.choice(name, depth, QUEUE_DEPTHS)]
    return _checks.integer(name, depth, 0, _MAX_QUEUE_DEPTH)


def _path_losses(name: str, losses: Any) -> float | tuple[float, ...]:
    """Check a limit to draw under, or each user's loss, in a list or in text with commas."""
    if isinstance(losses, str) and "," in losses:
        with contextlib.suppress(ValueError):  # the check below says what is wrong with it
            losses = [float(part) for part in losses.split(",")]
    if isinstance(losses, (list, tuple)):
        return tuple(_checks.number(name, loss, 0, 200) for loss in losses)
    return _checks.number(name, losses, 0, 200)


@dataclass(frozen=True)
class RoomSettings(Settings):
    """What a simulation assumes of its room and of the radios in it. The fields are arguments of `simulated_radio`."""

    snr: float = setting(25.0, real(-60, 100), "in dB")
    doppler: float = setting(0.0, real(0, 1000), "the largest Doppler shift, in Hz")
    carrier_offset: float | None = setting(
        None, real(0), "the largest, in Hz (default: 12e3, or less at a low symbol rate)"
    )
    clock_offset: float = setting(5.0, real(0, 1000), "the largest, in ppm")
    linewidth: float | None = setting(None, real(0), "of each user's phase noise, in Hz (default: 1, or less likewise)")
    skew: float | None = setting(
        None, real(0), "each antenna's largest, in seconds (default: 10e-9, or less at a high rate)"
    )
    delay_spread: float = setting(0.0, real(0), "of the echoes, in seconds rms")
    path_loss: float | tuple[float, ...] = setting(
        0.0, Rule(float, _path_losses), "each user's is drawn from 0 to this many dB, or given, as in 0,20,0,0"
    )
    iq_image: float | None = setting(None, real(-200, 0), "the image of IQ imbalance at each end, in dB below 0")
    leakage: float | None = setting(None, real(-200, 0), "each transmit antenna's carrier leakage, in dB below 0")
    compression: float | None = setting(None, real(-20, 100), "the amplifiers' back-off from saturation, in dB")
    queue_depth: int = setting(
        0, Rule(int, queue_samples), f"samples queued in the radio, or one of: {', '.join(QUEUE_DEPTHS)}"
    )
    phase_jitter: float | None = setting(
        None, real(0, MAX_PHASE_JITTER), f"of each user's synthesiser, in degrees rms, {JITTER_BANDWIDTH:g} Hz wide"
    )
    moving_users: int | None = setting(
        None, whole(1), "only so many users, from user 0 on, have the Doppler shift (default: all)"
    )
    channel_model: str | None = setting(
        None,
        UNCHECKED,
        "tgn-a to tgn-f (add -los for a line of sight), or tdl-a to tdl-e with a delay spread (default: Rayleigh)",
    )

    def fitted(self, symbol_rate: float) -> RoomSettings:
        """Fill in the offsets that were left open: usual ones, shrunk where they would break a link at this rate."""
        usual = {
            "carrier_offset": min(12e3, 0.024 * symbol_rate),
            "linewidth": min(1.0, 2e-5 * symbol_rate),
            "skew": min(10e-9, 0.02 / symbol_rate),
        }
        given = {name: value for name, value in self.as_dict().items() if value is not None}
        return RoomSettings.among(usual | given)
