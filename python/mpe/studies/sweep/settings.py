"""The settings that only a sweep has."""

from __future__ import annotations

from dataclasses import dataclass

from ..._fields import SWITCH, UNCHECKED, Settings, real, setting, whole
from ..._limits import FFT_SIZES, MAX_SAMPLE_RATE
from .quantiser import MAX_FEEDBACK_BITS


@dataclass(frozen=True)
class SweepSettings(Settings):
    """How many channels a sweep draws, and what the transmitter knows of them."""

    draws: int = setting(1000, whole(1, 10**8), "channel draws for each point")
    symbols: int = setting(
        0, whole(0, 10**6), "also count errors over this many symbols on each draw; with a code, decode"
    )
    stop_errors: int | None = setting(
        None, whole(1), "end a point early, at so many counted errors: packets', with a code"
    )
    stop_precision: float | None = setting(
        None, real(1e-4, 10), "or once the counted error rate's confidence bound is within this share of it"
    )
    estimate_error: float = setting(0.0, real(0, 0.99), "the variance of the transmitter's channel error")
    feedback_bits: int | None = setting(
        None, whole(1, MAX_FEEDBACK_BITS), "quantise each entry of the channel to this many bits"
    )
    naive: bool = setting(False, SWITCH, "design with no regard for channel error, and scale down to the peak limit")
    path_loss: float = setting(0.0, real(0, 100), "in dB, from none for the first user evenly to the last's")
    seed: int = setting(0, whole(), "the same seed gives the same results")


@dataclass(frozen=True)
class BandSettings(Settings):
    """The OFDM band that a sweep draws, with one set of users for all its subcarriers."""

    delay_spread: float = setting(0.0, real(0), "of the echoes, in seconds rms; 0 is a flat channel")
    channel_model: str | None = setting(None, UNCHECKED, "tgn-a to tgn-f, or tdl-a to tdl-e scaled to the delay spread")
    sample_rate: float = setting(10e6, real(1, MAX_SAMPLE_RATE), "of a band, in samples a second")
    subcarriers: int = setting(64, whole(*FFT_SIZES, multiple_of=32), "a band's FFT size, a multiple of 32")
