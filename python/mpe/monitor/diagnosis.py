"""The likely cause when nobody is served, or errors far pass the prediction. Each function gives "" if all is well."""

from collections.abc import Callable

import numpy as np

from . import evidence
from .evidence import Stats

_MOVING_DB = -28.0  # of change in a frame: over a plan's few frames, that spoils the nulls of 2M users
_SKEW_SYMBOLS = 0.08
_FRAMES_TO_JUDGE = 25


def skew_symbols(stats: Stats, symbol_rate: float) -> float:
    """Return how far apart a receiver hears the antennas. OFDM's prefix takes that up."""
    return 0.0 if "delay_spread" in stats else float(np.ptp(stats.get("antenna_delays", 0.0))) * symbol_rate


def is_skewed(skew: float) -> bool:
    """Whether so many symbols between the antennas do harm. A receiver also sees them as echoes."""
    return skew > _SKEW_SYMBOLS


def why_band_suffers(stats: Stats) -> str:
    """Name what a receiver has found wrong with its band."""
    return _first(stats, evidence.tone, evidence.narrowband, evidence.echoes)


def why_errors(change_db: float, skew: float = 0.0) -> str:
    """Name the likely cause of errors that noise does not explain."""
    if change_db > _MOVING_DB:
        return (
            f"the channel moves: some {10 ** (change_db / 10):.1%} of it was new in the latest frame. Turn prediction "
            "on if it is off, and shorten the feedback delay and the frame, as by a higher sample rate."
        )
    if is_skewed(skew):
        return (
            f"the antennas arrive {skew:.2f} symbols apart, from skew or echoes. Check the radios' PPS, lower the "
            "symbol rate, or use OFDM."
        )
    return (
        "the channel is still, and no statistic shows the cause. A compressed amplifier or phase noise would not show: "
        "lower the transmit gain, or cap `max_users`."
    )


def why_unserved(status: Stats, reports: Stats, planning_error: str = "") -> str:
    """Explain a transmitter that only sounds, from its status and its collector's statistics."""
    if len(status.get("users", ())) or status.get("sequence", 0) < _FRAMES_TO_JUDGE:
        return ""
    if not reports["reports"]:
        return "no report has come. Check that a receiver decodes frames, and the feedback address and any firewall."
    if not reports["users_heard"]:
        if reports["report_age"] > reports["max_age"] > 0:
            return (
                f"reports come {reports['report_age']:.2f} s after their sounding, past the limit of "
                f"{reports['max_age']:.2f} s. Samples wait in a queue, or a receiver cannot keep up."
            )
        if reports["stale"] == reports["reports"]:
            return (
                "every report is of another transmitter's frames. Check the receivers' frequency and feedback address."
            )
        return "the receivers have stopped reporting."
    if status.get("waiting") is not None and not len(status["waiting"]):
        return "nothing is queued."
    if planning_error:
        return f"no plan could be made: {planning_error}"
    if status.get("plans_expired"):
        return "plans are older than max_delay when they come. Use a faster selector or precoder."
    return "the users that have data queued are not being heard."


def why_failing(reports: Stats) -> str:
    """Explain packets that fail far more often than their plans predict, from the collector's statistics."""
    measured = reports["packet_error_rate"]
    predicted = reports["predicted_packet_error_rate"]
    if not measured > 3 * predicted + 0.1:
        return ""
    return f"{measured:.0%} of packets fail, not {predicted:.0%}: {why_errors(reports['channel_change_db'])}"


def _first(stats: Stats, *checks: Callable[[Stats], str]) -> str:
    return next(filter(None, (check(stats) for check in checks)), "")


def _also(cause: str, *asides: str) -> str:
    """Follow a cause with what else was seen, which need not have done any harm."""
    return " Also, ".join(filter(None, [cause, *asides]))


def _kept_out(stats: Stats) -> str:
    return _first(stats, evidence.tone, evidence.neighbour)


def why_nothing_heard(stats: Stats) -> str:
    """Explain a receiver that has decoded no frame."""
    return _also(_why_no_frame(stats), evidence.drops(stats), _kept_out(stats))


def _why_no_frame(stats: Stats) -> str:
    certain = evidence.unknown_header, evidence.swapped_iq, evidence.far_carrier, evidence.clipping
    cause = _first(stats, *certain, evidence.weak_signal, evidence.other_settings)
    if cause:
        return cause
    if stats["bad_headers"]:
        return (
            f"{stats['bad_headers']} header(s) failed, and nothing shows why. The ends' settings may differ (the "
            "waveform, its sizes, the antennas or the payload's bytes), or interference is as strong as the signal."
        )
    return "no preamble was found, and nothing shows why. Check the frequency, the sample rate and the gains."


def why_receiver_suffers(stats: Stats, symbol_rate: float) -> str:
    """Explain a receiver that hears frames, but is never served, loses many packets or has a spoilt band."""
    return _also(_why_it_suffers(stats, symbol_rate), _kept_out(stats))


def _why_it_suffers(stats: Stats, symbol_rate: float) -> str:
    if stats["rivals"] and not stats["packets"]:
        return "the transmitter is serving another receiver with this id. Stop one, or give it another `user`."
    is_failing = 3 * stats["packet_errors"] > stats["packets"]
    is_long = stats["frames"] >= _FRAMES_TO_JUDGE
    cause = _first(stats, evidence.unknown_header, evidence.clipping, evidence.drops, evidence.bursts)
    if is_long or is_failing:
        cause = cause or evidence.echoes(stats)
    cause = cause or evidence.narrowband(stats)
    if stats["frames"] >= 4 * _FRAMES_TO_JUDGE and not stats["frames_served"]:
        return "this user is never served: " + (cause or _why_never_served(stats))
    if not is_failing:
        return cause
    cause = cause or evidence.weak_signal(stats)
    if not cause and stats["frames_served"] >= _FRAMES_TO_JUDGE:
        cause = why_errors(stats["channel_change_db"], skew_symbols(stats, symbol_rate))
    return cause and f"many packets fail: {cause}"


def _why_never_served(stats: Stats) -> str:
    if stats["snr_db"] < 5:
        return "its signal is weak. Raise the gains, or have the transmitter select fairly."
    return (
        "its reports do not arrive, nothing is queued for it, others rank higher, or the transmitter's selector or "
        "precoder fails."
    )
