"""Minimum-probability-of-error precoding and user selection, for GNU Radio and on plain arrays.

Every name loads on first use. So the functions work without GNU Radio, and `gr-mpe doctor` can
diagnose an installation whose other packages do not import.
"""

import importlib
import importlib.util
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .channels.prediction import predict_channels
    from .channels.standard import draw_channels
    from .io.channels import load_channels
    from .io.record_tables import read_record
    from .precoding import PRECODERS, Precoding, error_probability, precode
    from .precoding.dirty_paper import capacity
    from .selection import SELECTORS, select_users, throughput
    from .studies.link.api import run_link
    from .studies.sweep.api import run_sweep

__version__ = "1.2.0"

__all__ = [
    "PRECODERS",
    "SELECTORS",
    "Precoding",
    "capacity",
    "draw_channels",
    "error_probability",
    "load_channels",
    "precode",
    "predict_channels",
    "read_record",
    "run_link",
    "run_sweep",
    "select_users",
    "throughput",
]

_BLOCKS = (
    "base_station",
    "ber_meter",
    "channel_collector",
    "channel_source",
    "dashboard",
    "feedback_source",
    "miso_channel",
    "precoder",
    "precoder_design",
    "receive_filter",
    "receiver",
    "recorder",
    "simulated_radio",
    "stream_input",
    "stream_output",
    "transmitter",
    "user_selector",
    "user_station",
)
_HOMES = {
    "capacity": "precoding.dirty_paper",
    "draw_channels": "channels.standard",
    "load_channels": "io.channels",
    "predict_channels": "channels.prediction",
    "read_record": "io.record_tables",
    "run_link": "studies.link.api",
    "run_sweep": "studies.sweep.api",
    **dict.fromkeys(("PRECODERS", "Precoding", "error_probability", "precode"), "precoding"),
    **dict.fromkeys(("SELECTORS", "select_users", "throughput"), "selection"),
    **dict.fromkeys(("make_message", "read_message"), "blocks.message_helpers"),
    **{block: f"blocks.{block}" for block in _BLOCKS},
    "base_station": "stations.base_station",
    "user_station": "stations.user_station",
    "simulated_radio": "radios.simulated.simulated_radio",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    globals()[name] = getattr(importlib.import_module(f".{_HOMES[name]}", __name__), name)
    return globals()[name]


def __dir__() -> list[str]:
    """List the public names, but leave out those that `help` and completion could not load."""
    has = {name: importlib.util.find_spec(name) is not None for name in ("gnuradio.gr", "PyQt5")}
    loadable = [name for name in _HOMES if name in __all__ or has["gnuradio.gr"]]
    return sorted(["__version__", *(name for name in loadable if name != "dashboard" or has["PyQt5"])])
