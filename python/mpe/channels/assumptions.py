"""What a simulated room assumes, in words."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..settings import RoomSettings
from .standard import in_words

_STATED_IF_SET = {
    "iq_image": "dB",
    "phase_jitter": "degrees",
    "compression": "dB",
    "leakage": "dB",
    "path_loss": "dB",
    "queue_depth": "samples",
}


def stated_assumptions(room: Mapping[str, Any]) -> str:
    """Return in words what the fields of a fitted `RoomSettings` assume, apart from the SNR and the Doppler shift."""
    model = room.get("channel_model")
    parts = [
        in_words(model, room["delay_spread"]) if model else f"delay spread {1e9 * room['delay_spread']:g} ns",
        f"skew within {1e9 * room['skew']:g} ns",
        f"carrier within {room['carrier_offset']:g} Hz",
        f"clock within {room['clock_offset']:g} ppm",
        f"linewidth {room['linewidth']:g} Hz",
    ]
    for name, unit in _STATED_IF_SET.items():
        if room.get(name) not in (None, getattr(RoomSettings, name)):
            values = "/".join(f"{value:g}" for value in np.ravel(room[name]))
            parts.append(f"{name.replace('_', ' ')} {values} {unit}")
    if room.get("moving_users"):
        parts.append(f"only {room['moving_users']} user(s) moving")
    return ", ".join(parts)
