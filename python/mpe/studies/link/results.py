"""A simulated link's results: what was sent, against what arrived and what theory allows."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from ... import _checks
from ..._arrays import ComplexArray
from ...mac.packets import OVERHEAD, pattern_shape
from ...mac.tx.sizes import PATTERN_PACKET_BITS
from ...monitor import diagnosis
from ...phy.coding.codes import BY_PLACE, CODES, Code
from ...phy.waveforms import make_waveform, symbol_rate
from ...planning.csi import Csi
from ...planning.plan import Plan
from ...planning.planner import Planner, selection_of
from ...precoding.dirty_paper import capacity
from ...settings import PlanningSettings
from ...streams import MODULATIONS
from .scenario import LinkScenario

_SEARCHED_LOSS_DB = (-3.0, 20.0)
_FEWEST_ERRORS = 100  # from which a loss in dB is worked out
_NEARLY_CERTAIN = 0.999
_COUNTED = ("bits", "errors", "packets")


def _ratio(top: float, bottom: float) -> float:
    return top / bottom if bottom else math.nan


def _median(counts: Counter[float]) -> float:
    if not counts:
        return math.nan
    values = np.array(sorted(counts))
    reached = np.cumsum([counts[value] for value in values])
    middle = [(reached[-1] + 1) // 2, reached[-1] // 2 + 1]
    return float(values[np.searchsorted(reached, middle)].mean())


class _Sent:
    """The sums over the frames that count. None grows with their number."""

    def __init__(self) -> None:
        self.frames = 0
        self.seconds = 0.0
        self.user_frames = 0
        self.payloads = 0
        self.layers = 0  # a stream has one for each bit of its symbols
        self.data_bits = 0.0  # in one symbol of every stream
        self.packets = 0
        self.packet_bytes = 0
        self.predicted_errors = 0.0  # in one bit of every layer
        self.predicted_failures = 0.0
        self.delays: Counter[float] = Counter()  # to six digits, for the median
        self.total_delay = 0.0
        self.max_delay = 0.0


class LinkResults:
    """Adds up draws of the test pattern, each on a channel of its own, as their frames come."""

    def __init__(self, scenario: LinkScenario) -> None:
        self._scenario = scenario
        self._waveform = make_waveform(scenario.link)
        self._payload_bytes = scenario.link.payload_bytes
        self._sent = _Sent()
        self._draws: list[tuple[ComplexArray, Counter[tuple[int, ...]]]] = []  # a channel, and frames by users served
        self._final: list[Mapping[str, Any]] = []  # the receivers' statistics
        self._received: Counter[str] = Counter()

    def start_draw(self, channel: ComplexArray) -> None:
        """Take the true channel of the frames to come."""
        self._draws.append((channel, Counter()))

    def forget_frames(self) -> None:
        """Start counting again, after frames that served nobody."""
        self._sent = _Sent()

    def add_frame(self, status: Mapping[str, Any]) -> None:
        """Add the transmitter's status for a frame that counts."""
        sent = self._sent
        users = tuple(status["users"].tolist())
        sent.frames += 1
        sent.seconds += status["frame_seconds"]
        if not users:
            return
        _, served = self._draws[-1]
        served[users] += 1
        sent.user_frames += len(set(users))
        sent.payloads += len(users)
        symbol_bits = status["symbol_bits"].tolist() if "symbol_bits" in status else [1] * len(users)
        sent.layers += sum(symbol_bits)
        sent.predicted_errors += float(np.dot(status["error_probability"], symbol_bits))
        delay = status["delay"]
        sent.delays[float(f"{delay:.6g}")] += 1
        sent.total_delay += delay
        sent.max_delay = max(sent.max_delay, delay)
        codes = [BY_PLACE[place] for place in status["codes"]] if "codes" in status else [CODES["none"] for _ in users]
        for code, bits, ber, failure in zip(
            codes, symbol_bits, status["error_probability"], status["packet_error_rate"]
        ):
            count, length = self._packets_under(code, bits)
            sent.data_bits += bits * code.rate
            sent.packets += count
            sent.packet_bytes += count * length
            sent.predicted_failures += count * self._as_sent(code, bits, ber, failure, status["frame_bits"])

    def _packets_under(self, code: Code, symbol_bits: int) -> tuple[int, int]:
        return pattern_shape(code.capacity(symbol_bits * self._payload_bytes))

    def _as_sent(self, code: Code, symbol_bits: int, ber: float, failure: float, planned_bits: int) -> float:
        """Turn a predicted share of bad packets of `planned_bits` into that of the test pattern's packets."""
        bits = 8 * (self._packets_under(code, symbol_bits)[1] + OVERHEAD)
        if bits == planned_bits:
            return float(failure)
        if failure > _NEARLY_CERTAIN:  # which says nothing of shorter packets
            return float(code.packet_error_rate(np.array([ber]), bits)[0])
        return -math.expm1(bits / planned_bits * math.log1p(-failure))

    def add_receivers(self, receivers: Iterable[Mapping[str, Any]]) -> None:
        """Add the receivers' final statistics."""
        for stats in receivers:
            self._received.update({key: stats[key] for key in _COUNTED})
            self._final.append(stats)

    def leave_out(self, receivers: Iterable[Mapping[str, Any]]) -> None:
        """Take off what the receivers had counted before the frames that count."""
        for stats in receivers:
            self._received.subtract({key: stats.get(key, 0) for key in _COUNTED})

    def _cause(self, ber: float, predicted: float) -> str:
        """Return why nobody was served, or why errors far passed the prediction. It is empty if all was well."""
        link = self._scenario.link
        room = self._scenario.room
        heard = [stats for stats in self._final if stats["frames"]]
        if (room.carrier_offset or 0) > 0.12 * link.sample_rate:
            return "the carrier offset may pass 12% of the sample rate, which is more than a receiver takes."
        if (room.linewidth or 0) > 2e-4 * symbol_rate(link):
            return "phase noise of this linewidth spoils headers and taps. Raise the symbol rate."
        if not heard:
            headers = sum(stats["bad_headers"] for stats in self._final)
            return "no receiver decoded a frame: " + diagnosis.why_nothing_heard({"bad_headers": headers})
        if not self._sent.payloads:
            return "nobody was served: no report reached the transmitter in time."
        causes = list(filter(None, map(diagnosis.why_band_suffers, heard)))
        skew = float(np.median([diagnosis.skew_symbols(stats, symbol_rate(link)) for stats in heard]))
        if 2 * len(causes) > len(heard) and not diagnosis.is_skewed(skew):
            return causes[0]
        if ber > 3 * predicted + 1e-4:
            change = np.median([stats["channel_change_db"] for stats in heard])
            return "errors far pass the prediction: " + diagnosis.why_errors(float(change), skew)
        if 4 * len(heard) < 3 * len(self._final):
            deaf = f"{1 - len(heard) / len(self._final):.0%} of the receivers decoded no frame: "
            return deaf + "their signal is too weak, or their carrier offset too large."
        lacking = room.snr - np.median([stats["snr_db"] for stats in heard])
        if lacking > 7 and len(heard) > 2 and not room.path_loss:
            return (
                f"receivers measure {lacking:.0f} dB less SNR than was set: echoes, skew or distortion count as noise."
            )
        return ""

    def _ideal_plans(self, snr_db: float) -> Iterator[tuple[int, Plan]]:
        """Yield each set of users' number of frames, and its plan under perfect knowledge."""
        scenario = self._scenario
        settings = PlanningSettings(*scenario.scheme, code=scenario.planning.code, frame_bits=PATTERN_PACKET_BITS)
        planner = Planner(settings, independent=True)
        for H, served in self._draws:
            csi = Csi.of(H, _checks.noise_at(snr_db))
            for users, frames in served.items():
                yield frames, planner.design(selection_of(csi, np.array(users), planner.settings))

    def _ideal(self, snr_db: float) -> tuple[float, float]:
        """Return the expected errors in one bit of every payload, and the failures of one packet in every payload."""
        if self._scenario.room.doppler:
            return math.nan, math.nan  # only the channel at the start is known
        if MODULATIONS[self._scenario.planning.modulation].adapts:
            return math.nan, math.nan  # with other knowledge or another SNR, other bits would have been sent
        errors = 0.0
        failures = 0.0
        for frames, plan in self._ideal_plans(snr_db):
            assert plan.error_probability is not None and plan.packet_error_rate is not None
            errors += frames * float(plan.error_probability.sum())
            for stream, ber, failure in zip(plan.streams, plan.error_probability, plan.packet_error_rate):
                failures += frames * self._as_sent(CODES[stream.code], stream.bits, ber, failure, PATTERN_PACKET_BITS)
        return errors, failures

    def _loss_db(self, errors: float) -> float:
        """Return how far the SNR would have to fall for ideal theory to expect this many errors."""

        def expected(loss_db: float) -> float:
            return self._ideal(self._scenario.room.snr - loss_db)[0]

        low, high = _SEARCHED_LOSS_DB
        if not expected(low) < errors < expected(high):
            return math.nan
        while high - low > 0.005:
            middle = (low + high) / 2
            if expected(middle) < errors:
                low = middle
            else:
                high = middle
        return (low + high) / 2

    def row(self) -> dict[str, Any]:
        """Return the results. The bits of a lost frame count as guesses: half of them are errors."""
        sent = self._sent
        snr_db = self._scenario.room.snr
        bits = sent.layers * 8 * self._payload_bytes
        lost = bits - self._received["bits"]
        errors = self._received["errors"] + lost / 2
        ber = _ratio(errors, bits)
        predicted = _ratio(sent.predicted_errors, sent.layers)
        ideal_errors, ideal_failures = self._ideal(snr_db)
        arrived = self._received["packets"] / (sent.packets or 1)
        good_bits = arrived * 8 * sent.packet_bytes
        return {
            **self._scenario.scheme.names(),
            "snr_db": snr_db,
            "users_served": _ratio(sent.user_frames, sent.frames),
            "streams": _ratio(sent.payloads, sent.frames),
            "bits_per_symbol": _ratio(sent.data_bits, sent.frames),
            "bits": bits,
            "ber": ber,
            "predicted_ber": predicted,
            "ideal_ber": _ratio(ideal_errors, sent.payloads),
            "loss_db": self._loss_db(ber * sent.payloads) if errors >= _FEWEST_ERRORS else math.nan,
            "frames_lost": _ratio(lost, bits),
            "packet_error_rate": 1 - arrived if sent.packets else math.nan,
            "ideal_packet_error_rate": _ratio(ideal_failures, sent.payloads),
            "predicted_packet_error_rate": _ratio(sent.predicted_failures, sent.packets),
            "throughput": _ratio(good_bits, sent.frames * self._waveform.channel_uses),
            "capacity": float(np.mean([capacity(H, _checks.noise_at(snr_db)) for H, _ in self._draws])),
            "bit_rate": _ratio(good_bits, sent.seconds),
            "delay": _ratio(sent.total_delay, sent.delays.total()),
            "median_delay": _median(sent.delays),
            "max_delay": sent.max_delay if sent.delays else math.nan,
            "cause": self._cause(ber, predicted),
        }
