"""Opening and tuning USRPs through the stock gr-uhd blocks. This has never met a real device."""

import os
import time
from collections.abc import Callable
from typing import Any

from .radio import Abilities, Radio, Sink, Source
from .tuning import Tuning

_TUNE_LEAD_SECONDS = 0.1


def _uhd() -> Any:
    os.environ.setdefault("UHD_LOG_CONSOLE_LEVEL", "warning")
    try:
        from gnuradio import uhd
    except ImportError:
        raise ImportError(
            "this GNU Radio has no gr-uhd, so install it (conda-forge: gnuradio-uhd) to use a USRP."
        ) from None
    return uhd


def _open(make: Callable[[Any], Any], tuning: Tuning, sample_rate: float, channels: int) -> Any:
    uhd = _uhd()
    try:
        radio = make(uhd.stream_args(cpu_format="fc32", channels=list(range(channels))))
        for board in range(radio.get_num_mboards()):
            if tuning.reference:
                radio.set_clock_source(tuning.reference, board)
                radio.set_time_source(tuning.reference, board)
            if tuning.subdev:
                radio.set_subdev_spec(tuning.subdev, board)
        radio.set_samp_rate(sample_rate)
        if channels > 1:
            radio.set_time_unknown_pps(uhd.time_spec(0))  # one time base for all channels
            radio.set_command_time(radio.get_time_now() + uhd.time_spec(_TUNE_LEAD_SECONDS))
        for channel in range(channels):
            radio.set_center_freq(uhd.tune_request(tuning.frequency, sample_rate), channel)  # LO out of band
        if channels > 1:
            radio.clear_command_time()
            time.sleep(2 * _TUNE_LEAD_SECONDS)
        for channel in range(channels):
            radio.set_gain(tuning.gain, channel)
            if tuning.port:
                radio.set_antenna(tuning.port, channel)
    except (RuntimeError, IndexError, ValueError) as error:
        cause = " ".join(str(error).split()).rstrip(".")
        if "No devices found" in cause:
            where = f"at {tuning.device!r}" if tuning.device else "on this computer or its network"
            raise ValueError(
                f"no USRP was found {where}, so check its cable and what `uhd_find_devices` lists."
            ) from None
        raise ValueError(f"the USRP refused its settings: {cause}.") from None
    tuned = radio.get_center_freq(0)
    if abs(tuned - tuning.frequency) > sample_rate / 100:  # UHD clips a frequency to its range in silence
        raise ValueError(f"the USRP cannot tune to {tuning.frequency:g} Hz, and would have used {tuned:g} Hz.")
    return radio


class Usrp(Radio):
    """A USRP. Its true sample rate is read back, since UHD replaces one that it cannot make."""

    abilities = Abilities(transmits=True, live=True)

    def __init__(self, tuning: Tuning) -> None:
        self._tuning = tuning

    def open_sink(self, graph: Any, antennas: int, sample_rate: float, burst: bool) -> Sink:
        device, tag = self._tuning.device, "packet_len" if burst else ""
        self._sink = sink = _open(
            lambda ports: _uhd().usrp_sink(device, ports, tag), self._tuning, sample_rate, antennas
        )
        return Sink([(sink, antenna) for antenna in range(antennas)], sink, sink.get_samp_rate())

    def open_source(self, user: int, sample_rate: float) -> Source:
        source = _open(lambda ports: _uhd().usrp_source(self._tuning.device, ports), self._tuning, sample_rate, 1)
        return Source(source, source.get_samp_rate())

    def time(self) -> float:
        return self._sink.get_time_now().get_real_secs()
