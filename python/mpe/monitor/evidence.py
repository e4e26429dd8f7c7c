"""The faults that a receiver can tell apart, each by a statistic of its own. A function gives "" without evidence."""

import math
from collections.abc import Mapping
from typing import Any

Stats = Mapping[str, Any]

_CLIPPED_SHARE = 0.01
_WEAK_DB = 8.0
_WEAK_PREAMBLE_DB = 0.0  # headers decode from some dB under that
_LATE_ECHOES_DB = -18.0
_LOUD_TONE_DB = -15.0  # against all else that is heard
_OFTEN = 0.05  # times a frame


def clipping(stats: Stats) -> str:
    """Name a converter that is driven past full scale."""
    share = stats.get("clipped_share", 0.0)
    if share < _CLIPPED_SHARE:
        return ""
    return f"the receiver clips: {share:.0%} of its I and Q values are at full scale. Lower the receive gain."


def unknown_header(stats: Stats) -> str:
    """Name what a later release has put in headers. Noise passes the CRC too, but seldom."""
    count = stats.get("unknown_headers", 0)
    if count <= _OFTEN * stats.get("bad_headers", 0):
        return ""
    if "unknown_version" in stats:
        unknown = f"are of version {stats['unknown_version']:.0f}"
    elif "unknown_code" in stats:
        unknown = f"name code number {stats['unknown_code']:.0f}"
    else:
        unknown = "set a spare bit"
    return (
        f"{count:,.0f} header(s) {unknown}, which this receiver does not know. Upgrade gr-mpe here, or give the "
        "transmitter an older `modulation` and `code`."
    )


def swapped_iq(stats: Stats) -> str:
    """Name frames that decode only once the spectrum is mirrored."""
    if "swapped_iq" not in stats:
        return ""
    return "I and Q are swapped: a header decodes once they are put back. Set `swap_iq`, or leave it out if set."


def far_carrier(stats: Stats) -> str:
    """Name frames that decode only once the carrier is moved."""
    if "offset_past_limit" not in stats:
        return ""
    return (
        f"the carrier is {stats['offset_past_limit']:+,.0f} Hz off, past the limit of an eighth of the sample rate. "
        "Add that to this receiver's `frequency`, or raise the sample rate at both ends."
    )


def drops(stats: Stats) -> str:
    """Name samples that go missing, whether or not the source says so."""
    count = stats.get("drops", 0) + stats.get("overflows", 0)
    if count <= _OFTEN * stats.get("frames", 0):
        return ""
    return f"samples were dropped {count:,} time(s). Lower the sample rate, or free the computer and its USB bus."


def bursts(stats: Stats) -> str:
    """Name short, strong interference."""
    count = stats.get("bursts", 0)
    if count <= _OFTEN * stats.get("frames", 0):
        return ""
    return f"{count:,} burst(s) of interference were blanked. If packets fail, use a stronger code, or move."


def tone(stats: Stats) -> str:
    """Name a steady tone that is being cancelled."""
    if stats.get("tone_db", -math.inf) > _LOUD_TONE_DB:
        return (
            f"a tone at {stats['tone_frequency']:+,.0f} Hz, {stats['tone_db']:+.0f} dB against the rest, is being "
            "cancelled. If packets fail, move to another frequency."
        )
    return ""


def narrowband(stats: Stats) -> str:
    """Name narrow interference that is left in OFDM's band."""
    noisy = stats.get("noisy_subcarriers", 0)
    if not noisy:
        return ""
    return f"{noisy} subcarrier(s) are far noisier than the rest, so a narrowband signal interferes."


def neighbour(stats: Stats) -> str:
    """Name a strong signal beside the band."""
    if "neighbour_db" not in stats:
        return ""
    return (
        f"a signal beside the band, {stats['neighbour_db']:+.0f} dB against the band, is being filtered out. "
        "If packets fail, move to another frequency."
    )


def echoes(stats: Stats) -> str:
    """Name echoes that the waveform does not cover, if they are no weaker than the noise."""
    if not stats.get("late_echoes_db", -math.inf) > max(_LATE_ECHOES_DB, -stats.get("snr_db", 0.0) - 3):
        return ""
    if "delay_spread" in stats:
        return "echoes outlast the prefix. Double `prefix` and `subcarriers` at both ends, or lower the sample rate."
    return 'echoes run into the next symbols. Use `waveform="ofdm"` at both ends, or lower the symbol rate.'


def weak_signal(stats: Stats) -> str:
    """Name a low SNR. Most other faults lower it too, so ask about those first."""
    if stats.get("snr_db", math.inf) < _WEAK_DB:
        return f"the signal is weak, at {stats['snr_db']:.0f} dB. Raise the gains."
    if not stats.get("frames") and stats.get("preamble_snr_db", math.inf) < _WEAK_PREAMBLE_DB:
        return f"the signal is weak: preambles come at {stats['preamble_snr_db']:.0f} dB. Raise the gains."
    return ""


def other_settings(stats: Stats) -> str:
    """Name clear preambles that no header follows. Ask first about all that spoils a header."""
    if not stats.get("preamble_snr_db", -math.inf) >= _WEAK_PREAMBLE_DB:
        return ""
    return (
        f"{stats['unread_preambles']:,} clear preamble(s) had no header that decodes, so the ends' settings differ: "
        "the waveform, its sizes, the antennas or the payload's bytes. On a single carrier, strong echoes do that too."
    )
