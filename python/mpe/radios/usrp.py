"""Opening and tuning USRPs through the stock gr-uhd blocks. This has never met a real device."""

import os
import time
from collections.abc import Callable
from typing import Any

from ..settings import RadioSettings
from .radio import Abilities, Radio, Sink, Source, receive_tuning, transmit_tuning

_TUNE_LEAD_SECONDS = 0.1
_LOCK_SECONDS = 5.0
# With several channels gr-uhd stamps every packet of a continuous stream. Other radios than these discard late packets
# no faster than real time, or are not known to, so one underflow would leave them late for good.
_CATCH_UP = ("B210",)


class _Refusal(ValueError):
    """An error that already names the way out, unlike UHD's."""


def _uhd() -> Any:
    os.environ.setdefault("UHD_LOG_CONSOLE_LEVEL", "warning")
    try:
        from gnuradio import uhd
    except ImportError:
        raise ImportError(
            "this GNU Radio has no gr-uhd, so install it (conda-forge: gnuradio-uhd) to use a USRP."
        ) from None
    return uhd


def _model(radio: Any) -> str:
    """Return the motherboard's name, or "" if it does not say."""
    try:
        return radio.get_usrp_info(0).get("mboard_id", "")
    except (RuntimeError, TypeError):  # some builds of gr-uhd cannot hand the dictionary to Python
        return ""


def _set_sources(radio: Any, settings: RadioSettings) -> None:
    clock = settings.clock_source or settings.reference
    pps = settings.time_source or settings.reference
    if clock == pps == "external" and _model(radio).endswith("mini"):  # it has one input, for either signal
        if settings.clock_source and settings.time_source:
            raise _Refusal("a B200mini takes 10 MHz or PPS, not both, so give only `clock_source=external`.")
        if settings.time_source:
            clock = ""
        else:
            pps = ""
    for board in range(radio.get_num_mboards()):
        if clock:
            radio.set_clock_source(clock, board)
        if pps:
            radio.set_time_source(pps, board)


def _wait_for_lock(radio: Any) -> None:
    sources = [radio.get_clock_source(board) for board in range(radio.get_num_mboards())]
    if sources.count("internal") > 1:
        raise _Refusal(
            f"{sources.count('internal')} USRPs run on their own clocks, but all channels must share one. "
            "Give them 10 MHz and PPS from one source, and use `reference=external`."
        )
    deadline = time.monotonic() + _LOCK_SECONDS
    for board, source in enumerate(sources):
        sensor = "mimo_locked" if source == "mimo" else "ref_locked"
        if source == "internal" or sensor not in radio.get_mboard_sensor_names(board):
            continue
        while not radio.get_mboard_sensor(sensor, board).to_bool():
            if time.monotonic() > deadline:
                raise _Refusal(
                    f"USRP {board} did not lock to its {source} clock in {_LOCK_SECONDS:g} s. "
                    "Check the 10 MHz cable and its level, or use `clock_source=internal`."
                )
            time.sleep(0.05)


def lock_and_tune(radio: Any, frequency: float, sample_rate: float, channels: int) -> None:
    """Wait for a gr-uhd block's clocks to lock, then tune all its channels at one time on one time base."""
    uhd = _uhd()
    _wait_for_lock(radio)
    if channels > 1:
        try:
            radio.set_time_unknown_pps(uhd.time_spec(0))
        except RuntimeError as error:
            if "PPS" not in str(error):
                raise
            raise _Refusal(
                f"the USRP sees no PPS from its {radio.get_time_source(0)} time source, so check that cable. "
                "One radio with only 10 MHz needs `clock_source=external` `time_source=internal`."
            ) from None
        radio.set_command_time(radio.get_time_now() + uhd.time_spec(_TUNE_LEAD_SECONDS), uhd.ALL_MBOARDS)
    for channel in range(channels):
        radio.set_center_freq(uhd.tune_request(frequency, sample_rate), channel)  # LO out of band
    if channels > 1:
        radio.clear_command_time(uhd.ALL_MBOARDS)
        time.sleep(2 * _TUNE_LEAD_SECONDS)
    tuned = radio.get_center_freq(0)
    if abs(tuned - frequency) > sample_rate / 100:  # UHD clips a frequency to its range in silence
        raise _Refusal(f"the USRP cannot tune to {frequency:g} Hz, and would have used {tuned:g} Hz.")


def _open(
    make: Callable[[Any], Any], settings: RadioSettings, tuning: tuple[float, float], sample_rate: float, channels: int
) -> Any:
    frequency, gain = tuning
    uhd = _uhd()
    try:
        radio = make(uhd.stream_args(cpu_format="fc32", channels=list(range(channels))))
        _set_sources(radio, settings)
        if settings.subdev:
            for board in range(radio.get_num_mboards()):
                radio.set_subdev_spec(settings.subdev, board)
        radio.set_samp_rate(sample_rate)
        lock_and_tune(radio, frequency, sample_rate, channels)
        for channel in range(channels):
            radio.set_gain(gain, channel)
            if settings.port:
                radio.set_antenna(settings.port, channel)
    except _Refusal:
        raise
    except (RuntimeError, IndexError, ValueError) as error:
        cause = " ".join(str(error).split()).rstrip(".")
        if "No devices found" in cause:
            where = f"at {settings.device!r}" if settings.device else "on this computer or its network"
            raise ValueError(
                f"no USRP was found {where}, so check its cable and what `uhd_find_devices` lists."
            ) from None
        raise ValueError(f"the USRP refused its settings: {cause}.") from None
    return radio


class Usrp(Radio):
    """A USRP. Its true sample rate is read back, since UHD replaces one that it cannot make."""

    abilities = Abilities(transmits=True, live=True)

    def __init__(self, settings: RadioSettings) -> None:
        self._settings = settings

    def open_sink(self, graph: Any, antennas: int, sample_rate: float, burst: bool) -> Sink:
        def make(streams: Any) -> Any:
            return _uhd().usrp_sink(self._settings.device, streams, "packet_len" if burst else "")

        sink = _open(make, self._settings, transmit_tuning(self._settings), sample_rate, antennas)
        self._sink = sink
        if not burst and antennas > 1:
            self._check_that_it_catches_up(antennas)
        return Sink([(sink, antenna) for antenna in range(antennas)], sink, sink.get_samp_rate())

    def _check_that_it_catches_up(self, antennas: int) -> None:
        model = _model(self._sink)
        catches_up = model in _CATCH_UP if model else "=b2" in self._settings.device
        if not catches_up:
            raise ValueError(
                f"`continuous` with {antennas} antennas needs a B210: after one underflow this {model or 'USRP'} could "
                "stay late until restarted. Leave `continuous` out, to send timed bursts."
            )

    def open_source(self, user: int, sample_rate: float) -> Source:
        def make(streams: Any) -> Any:
            return _uhd().usrp_source(self._settings.device, streams)

        source = _open(make, self._settings, receive_tuning(self._settings), sample_rate, 1)
        return Source(source, source.get_samp_rate())

    def time(self) -> float:
        return self._sink.get_time_now().get_real_secs()
