"""Curves' names, and the conditions that all of some rows share, in words."""

from collections.abc import Callable, Sequence
from typing import Any

from ..streams import MODULATIONS
from .tables import Row, has_usual_modulation, is_a_bound

# Each is said unless its value is 0, False or absent.
_PHRASES: dict[str, Callable[[Any], str]] = {
    "antennas": lambda count: "1 antenna" if count == 1 else f"{count} antennas",
    "users": lambda count: "1 user" if count == 1 else f"{count:,} users offered",
    "waveform": "the {} waveform".format,
    "channels": lambda _: "channels from a file",
    "channel_model": lambda name: name.upper().replace("TGN", "TGn").replace("-LOS", " line-of-sight") + " channels",
    "delay_spread": lambda seconds: f"a delay spread of {1e9 * seconds:g} ns",
    "sample_rate": lambda rate: f"{rate / 1e6:g} MS/s",
    "subcarriers": "{} subcarriers".format,
    "doppler": "{:g} Hz of Doppler".format,
    "feedback_delay": lambda seconds: f"feedback {1e3 * seconds:.3g} ms late",
    "carrier_offset": "carriers within {:g} Hz".format,
    "clock_offset": "clocks within {:g} ppm".format,
    "linewidth": "a linewidth of {:g} Hz".format,
    "phase_jitter": "{:g} degrees of jitter".format,
    "iq_image": "an IQ image of {:g} dB".format,
    "compression": "a back-off of {:g} dB".format,
    "estimate_error": "an estimate error of variance {:g}".format,
    "feedback_bits": "{} feedback bits for each entry".format,
    "path_loss": "path losses of up to {} dB".format,
    "peak": "a peak limit of {:g}".format,
    "naive": lambda _: "designs that ignore error and peak",
    "fair": lambda _: "proportional fairness",
    "modulation": "modulation {}".format,
    "code": "code {}".format,
    "frame_bits": "packets of {:,} bits".format,
    "draws": "{:,} draws".format,
}


def scheme_name(row: Row) -> str:
    """Name a curve for its selector and precoder, and its modulation if that is not BPSK."""
    name = row["precoder"] if row["selector"] == "all" else f"{row['selector']} + {row['precoder']}"
    if has_usual_modulation(row):
        return str(name)
    modulation = row["modulation"]
    is_fixed = len(MODULATIONS[modulation].axes) == 1
    return f"{name}, {modulation.upper() if is_fixed else modulation}"


def caption_of(rows: Sequence[Row], is_a_table: bool = False) -> str:
    """Return what a figure or a table of a sweep's rows or a link's assumed. What differs is the legend's to say."""
    methods = [row for row in rows if not is_a_bound(row)] or rows
    first = methods[0]

    def is_shared(key: str) -> bool:
        return key in first and all(row.get(key) == first[key] for row in methods)

    def is_absent(*keys: str) -> bool:
        return not any(row.get(key) for row in methods for key in keys)

    is_link = "bit_rate" in first
    parts = [phrase(first[key]) for key, phrase in _PHRASES.items() if is_shared(key) and first[key]]
    if is_absent("channel_model", "channels"):
        parts.insert(0, "flat Rayleigh fading" if is_absent("delay_spread") else "Rayleigh fading")
    if not is_link and is_absent("estimate_error", "feedback_bits"):
        parts.append("perfect channel knowledge")
    parts += [f"an SNR of {first['snr_db']:g} dB"] if is_shared("snr_db") else []
    parts += [f"seed {first['seed']}"] if is_shared("seed") else []
    if is_link:
        sentences = [f"The whole link over a simulated radio, in simulated time, net of overhead: {', '.join(parts)}."]
    else:
        sentences = [f"Simulated, with no overhead: {', '.join(parts)}."]
        sentences.append(
            "Values are predicted, unless marked." if is_a_table else "Lines are predicted, with 95% bounds."
        )
    sentences += [] if is_absent("symbols") or is_a_table else ["Open circles are counted."]
    if len(methods) < len(rows):
        sentences.append("Capacity is the dirty-paper sum rate, with perfect knowledge and equal power on subcarriers.")
    return " ".join(sentences)
