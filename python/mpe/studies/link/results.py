"""A simulated link's results: what was sent, against what arrived and what theory allows."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from ... import _checks
from ..._arrays import ComplexArray
from ...mac.packets import pattern_shape
from ...monitor import diagnosis
from ...phy.coding.codes import BY_PLACE
from ...phy.waveforms import make_waveform, symbol_rate
from ...planning.csi import Csi
from ...planning.plan import Plan
from ...planning.planner import Planner, selection_of
from ...selection.schemes import Scheme
from ...settings import LinkSettings, PlanningSettings
from ...stations.ends import PATTERN_PACKET_BITS

_SEARCHED_LOSS_DB = (-3.0, 20.0)
_COUNTED = ("bits", "errors", "packets")


class LinkResults:
    """Adds up runs of the test pattern, each on a channel of its own."""

    def __init__(
        self, scheme: Scheme, snr_db: float, settings: LinkSettings, impairments: Mapping[str, Any], code: str
    ) -> None:
        self._scheme, self._snr_db, self._layout = scheme, snr_db, make_waveform(settings)
        self._settings, self._impairments, self._code = settings, impairments, code
        self._symbol_rate = symbol_rate(settings)
        self._final: list[Mapping[str, Any]] = []  # the receivers' statistics
        self._frames = self._user_frames = self._packets = self._packet_bytes = 0
        self._seconds = self._predicted_failures = 0.0
        self._served: list[tuple[ComplexArray, tuple[int, ...], int]] = []  # a true channel, streams' users, frames
        self._predicted = 0.0
        self._delays: list[float] = []
        self._received: Counter[str] = Counter()

    def add(
        self, channel: ComplexArray, frames: Iterable[Mapping[str, Any]], receivers: Iterable[Mapping[str, Any]]
    ) -> None:
        """Add the transmitter's status for each frame that counts, and the receivers' final statistics."""
        sets: Counter[tuple[int, ...]] = Counter()
        for status in frames:
            self._frames += 1
            self._seconds += status["frame_seconds"]
            if len(status["users"]):
                sets[tuple(status["users"])] += 1
                self._user_frames += len(set(status["users"]))
                self._predicted += float(np.sum(status["error_probability"]))
                self._delays.append(status["delay"])
                self._count_packets(status)
        self._served += [(channel, users, count) for users, count in sets.items()]
        for stats in receivers:
            self._received.update({key: stats[key] for key in _COUNTED})
            self._final.append(stats)

    def _count_packets(self, status: Mapping[str, Any]) -> None:
        for place, failure in zip(status.get("codes", np.zeros_like(status["users"])), status["packet_error_rate"]):
            count, length = pattern_shape(BY_PLACE[place].capacity(self._layout.payload_bytes))
            self._packets, self._packet_bytes = self._packets + count, self._packet_bytes + count * length
            self._predicted_failures += count * failure

    def leave_out(self, receivers: Iterable[Mapping[str, Any]]) -> None:
        """Take off what the receivers had counted before the frames that count."""
        for stats in receivers:
            self._received.subtract({key: stats.get(key, 0) for key in _COUNTED})

    def _cause(self, ber: float, predicted: float) -> str:
        """Return why nobody was served, or why errors far passed the prediction. It is empty if all was well."""
        heard = [stats for stats in self._final if stats["frames"]]
        if self._impairments.get("carrier_offset", 0) > 0.12 * self._settings.sample_rate:
            return "the carrier offset may pass 12% of the sample rate, which is more than a receiver takes."
        if self._impairments.get("linewidth", 0) > 2e-4 * self._symbol_rate:
            return "phase noise of this linewidth spoils headers and taps. Raise the symbol rate."
        if not heard:
            headers = sum(stats["bad_headers"] for stats in self._final)
            return "no receiver decoded a frame: " + diagnosis.why_nothing_heard({"bad_headers": headers})
        if not self._served:
            return "nobody was served: no report reached the transmitter in time."
        if 2 * len(causes := list(filter(None, map(diagnosis.why_band_suffers, heard)))) > len(heard):
            return causes[0]
        if ber > 3 * predicted + 1e-4:
            change = np.median([stats["channel_change_db"] for stats in heard])
            skew = np.median([diagnosis.skew_symbols(stats, self._symbol_rate) for stats in heard])
            return "errors far pass the prediction: " + diagnosis.why_errors(float(change), float(skew))
        if 4 * len(heard) < 3 * len(self._final):
            deaf = f"{1 - len(heard) / len(self._final):.0%} of the receivers decoded no frame: "
            return deaf + "their signal is too weak, or their carrier offset too large."
        claimed = self._snr_db - np.median([stats["snr_db"] for stats in heard])
        if claimed > 7 and len(heard) > 2 and not self._impairments.get("path_loss"):
            return (
                f"receivers measure {claimed:.0f} dB less SNR than was set: echoes, skew or distortion count as noise."
            )
        return ""

    def _ideal_total(self, snr_db: float, of: Callable[[Plan], Any]) -> float:
        """Add up a prediction for each stream under perfect knowledge, over the frames and for the same users."""
        if self._impairments.get("doppler"):
            return math.nan  # only the channel at the start is known
        planner = Planner(PlanningSettings(*self._scheme, self._code, PATTERN_PACKET_BITS), independent=True)
        total = 0.0
        for H, users, frames in self._served:
            csi = Csi.of(H, _checks.noise_at(snr_db))
            plan = planner.design(selection_of(csi, np.array(users), planner.settings))
            total += frames * float(of(plan).sum())
        return total

    def _ideal_errors(self, snr_db: float) -> float:
        """Return the expected errors in one bit of every payload."""
        return self._ideal_total(snr_db, lambda plan: plan.error_probability)

    def _ideal_failures(self) -> float:
        """Return the expected failures of one packet in every payload."""
        return self._ideal_total(self._snr_db, lambda plan: plan.packet_error_rate)

    def _loss_db(self, errors: float) -> float:
        """Return how far the SNR would have to fall for ideal theory to expect this many errors."""
        low, high = _SEARCHED_LOSS_DB
        if not self._ideal_errors(self._snr_db - low) < errors < self._ideal_errors(self._snr_db - high):
            return math.nan
        while high - low > 0.005:
            middle = (low + high) / 2
            low, high = (middle, high) if self._ideal_errors(self._snr_db - middle) < errors else (low, middle)
        return (low + high) / 2

    def row(self) -> dict[str, Any]:
        """Return the results. The bits of a lost frame count as guesses: half of them are errors."""
        payloads = sum(len(users) * count for _, users, count in self._served)
        bits = payloads * 8 * self._layout.payload_bytes
        lost = bits - self._received["bits"]
        errors = self._received["errors"] + lost / 2
        arrived = self._received["packets"] / (self._packets or 1)
        delays = self._delays or [math.nan]
        ber, predicted = errors / (bits or math.nan), self._predicted / (payloads or math.nan)
        return {
            **self._scheme.names(),
            "snr_db": self._snr_db,
            "users_served": self._user_frames / self._frames,
            "streams": payloads / self._frames,
            "bits": bits,
            "ber": ber,
            "predicted_ber": predicted,
            "ideal_ber": self._ideal_errors(self._snr_db) / (payloads or math.nan),
            "loss_db": self._loss_db(errors / bits * payloads) if errors >= 100 else math.nan,
            "frames_lost": lost / (bits or math.nan),
            "packet_error_rate": 1 - arrived if self._packets else math.nan,
            "ideal_packet_error_rate": self._ideal_failures() / (payloads or math.nan),
            "predicted_packet_error_rate": self._predicted_failures / (self._packets or math.nan),
            "throughput": arrived * 8 * self._packet_bytes / (self._frames * self._layout.channel_uses),
            "bit_rate": arrived * 8 * self._packet_bytes / self._seconds,
            "delay": float(np.mean(delays)),
            "median_delay": float(np.median(delays)),
            "max_delay": max(delays),
            "cause": self._cause(ber, predicted),
        }
