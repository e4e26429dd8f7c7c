"""The likely cause when nobody is served, or errors far pass the prediction. Each function gives "" if all is well."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

_MOVING_DB = -28.0  # of change in a frame: over a plan's few frames, that spoils the nulls of 2M users
_SKEW_SYMBOLS = 0.08
_LATE_ECHOES_DB = -18.0
_FRAMES_TO_JUDGE = 25

Stats = Mapping[str, Any]


def skew_symbols(stats: Stats, symbol_rate: float) -> float:
    """Return how far apart a receiver hears the antennas. OFDM's prefix takes that up."""
    return 0.0 if "delay_spread" in stats else float(np.ptp(stats.get("antenna_delays", 0.0))) * symbol_rate


def why_band_suffers(stats: Stats) -> str:
    """Name what an OFDM receiver has found wrong with its band."""
    noisy = stats.get("noisy_subcarriers", 0)
    if noisy:
        return f"{noisy} subcarrier(s) are far noisier than the rest, so a narrowband signal interferes."
    if stats.get("late_echoes_db", -math.inf) > max(_LATE_ECHOES_DB, -stats["snr_db"] - 3):
        return "echoes outlast the prefix. Double `prefix` and `subcarriers` at both ends, or lower the sample rate."
    return ""


def why_errors(change_db: float, skew: float = 0.0) -> str:
    """Name the likely cause of errors that noise does not explain."""
    if change_db > _MOVING_DB:
        return (
            f"the channel moves: some {10 ** (change_db / 10):.1%} of it was new in the latest frame. Turn prediction "
            "on if it is off, and shorten the feedback delay and the frame, as by a higher sample rate."
        )
    if skew > _SKEW_SYMBOLS:
        return (
            f"the antennas arrive {skew:.2f} symbols apart, from skew or echoes. Check the radios' PPS, lower the "
            "symbol rate, or use OFDM."
        )
    return (
        "the channel is still, so suspect echoes, a compressed amplifier or phase noise. Lower the symbol rate or the "
        "transmit gain. Against echoes, use OFDM or a longer `prefix`."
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


def why_nothing_heard(stats: Stats) -> str:
    """Explain a receiver that has decoded no frame."""
    if stats["bad_headers"]:
        return (
            f"{stats['bad_headers']} header(s) failed, so the ends' settings differ (the waveform, its sizes, the "
            "antennas or the payload's bytes), or noise or interference is as strong as the signal."
        )
    return (
        "check the frequency, the sample rate, the waveform, the number of antennas, the signal's strength and the "
        "carrier offset."
    )


def why_receiver_suffers(stats: Stats, symbol_rate: float) -> str:
    """Explain a receiver that hears frames, but is never served, loses many packets or has a spoilt band."""
    if stats["rivals"] and not stats["packets"]:
        return "the transmitter is serving another receiver with this id. Stop one, or give it another `user`."
    if stats["frames"] >= 4 * _FRAMES_TO_JUDGE and not stats["frames_served"]:
        if stats["snr_db"] < 5:
            return (
                "this user is never served: its signal is weak. Raise the gains, or have the transmitter select fairly."
            )
        return (
            "this user is never served: its reports do not arrive, nothing is queued for it, others rank higher, or "
            "the transmitter's selector or precoder fails."
        )
    if stats["frames_served"] < _FRAMES_TO_JUDGE or 3 * stats["packet_errors"] < stats["packets"] + 1:
        return why_band_suffers(stats) if stats["frames"] >= _FRAMES_TO_JUDGE else ""
    cause = why_band_suffers(stats)
    if cause:
        return "many packets fail: " + cause
    if stats["snr_db"] < 8:
        return "many packets fail: the signal is weak. Raise the gains."
    return "many packets fail: " + why_errors(stats["channel_change_db"], skew_symbols(stats, symbol_rate))
