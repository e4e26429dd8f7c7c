"""Opening and tuning USRPs through the stock gr-uhd blocks. This has met test devices, and no real one."""

import math
import os
import time
from collections.abc import Callable
from typing import Any, NoReturn

from ..mac.tx.radio_clock import RadioFault
from ..settings import RadioSettings
from .radio import Abilities, Sink, Source, receive_tuning, transmit_tuning
from .watchdog import Watchdog, WatchedRadio, exit_with

_TUNE_LEAD_SECONDS = 0.1
_LOCK_SECONDS = 5.0
_LEAD_IN_SECONDS = 50e-6  # for the amplifiers, which are off between bursts
_B2XX_TOP_CLOCK = 61.44e6  # shared between its channels
_B2XX_MOST_INTERPOLATION = 512
_GAIN_STEP = 1.0  # dB: the coarsest of any board
_UBX_LOW_BAND = 1e9  # below it, a UBX repeats its phase only on a slower clock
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


def _is_b2xx(radio: Any) -> bool:
    model = _model(radio)
    if model:
        return model.startswith("B2")
    return list(radio.get_gain_names(0)) == ["PGA"] and radio.get_subdev_spec(0).startswith(("A:A", "A:B"))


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


def _settle_clock(radio: Any, channels: int) -> None:
    """Fix a B2xx's master clock. UHD would pick another at the start, which moves the frequency and the time."""
    rate = radio.get_samp_rate()
    clock = radio.get_clock_rate(0)
    top = _B2XX_TOP_CLOCK / channels
    if rate > top:
        raise _Refusal(f"with {channels} antennas this USRP's `sample_rate` is at most {top:g}, but got {rate:g}.")
    if clock > top:
        clock = rate * min(2 ** math.floor(math.log2(top / rate)), _B2XX_MOST_INTERPOLATION)
    radio.set_clock_rate(clock, 0)
    radio.set_samp_rate(rate)


def _share_time(radio: Any) -> None:
    """Put all channels on one time base."""
    zero = _uhd().time_spec(0)
    if _is_b2xx(radio) and radio.get_time_source(0) not in ("external", "gpsdo"):
        radio.set_time_now(zero, 0)  # which latches both channels at once. A time set on a PPS is set again later.
        return
    try:
        radio.set_time_unknown_pps(zero)
    except RuntimeError as error:
        if "PPS" not in str(error):
            raise
        raise _Refusal(
            f"the USRP sees no PPS from its {radio.get_time_source(0)} time source, so check that cable. "
            "One radio with only 10 MHz needs `clock_source=external` `time_source=internal`."
        ) from None


def _lo_offset(radio: Any, sample_rate: float) -> float:
    """Return the Hz that put the LO out of the band, or 0 if the clock or the analogue filter leaves no room."""
    width = min(radio.get_clock_rate(0), radio.get_bandwidth_range(0).stop() or math.inf)
    room = (width - sample_rate) / 2
    return min(sample_rate, room) if room > 0.49 * sample_rate else 0.0


def _tune(radio: Any, frequency: float, sample_rate: float, channels: int) -> None:
    uhd = _uhd()
    offset = _lo_offset(radio, sample_rate)
    for channel in range(channels):
        widths = radio.get_bandwidth_range(channel)
        if widths.start() < widths.stop():
            radio.set_bandwidth(widths.clip(2 * offset + 1.2 * sample_rate), channel)
    if channels > 1:
        radio.set_command_time(radio.get_time_now() + uhd.time_spec(_TUNE_LEAD_SECONDS), uhd.ALL_MBOARDS)
    for channel in range(channels):
        radio.set_center_freq(uhd.tune_request(frequency, offset), channel)
    if channels > 1:
        radio.clear_command_time(uhd.ALL_MBOARDS)
        time.sleep(2 * _TUNE_LEAD_SECONDS)


def _set_gain(radio: Any, gain: float, channels: int) -> None:
    for channel in range(channels):
        gains = radio.get_gain_range(channel)
        if not gains.start() <= gain <= gains.stop():
            raise _Refusal(
                f"this USRP's `gain` must be from {gains.start():g} to {gains.stop():g} dB, but got {gain:g}."
            )
        radio.set_gain(gain, channel)


def _read_back(radio: Any, frequency: float, sample_rate: float, channels: int, gain: float | None) -> None:
    """Refuse a radio that is not as it was set. UHD replaces what it cannot do, mostly in silence."""
    rate = radio.get_samp_rate()
    if abs(rate / sample_rate - 1) > 1e-6:
        raise _Refusal(
            f"the USRP runs at {rate:.9g} samples a second, not {sample_rate:.9g}. Give both ends that rate."
        )
    for channel in range(channels):
        tuned = radio.get_center_freq(channel)
        if abs(tuned - frequency) > min(sample_rate / 100, 1e3):
            raise _Refusal(f"the USRP cannot tune to {frequency:g} Hz, and would have used {tuned:g} Hz.")
        if gain is not None and abs(radio.get_gain(channel) - gain) > _GAIN_STEP:
            raise _Refusal(f"the USRP cannot take a `gain` of {gain:g} dB, and has {radio.get_gain(channel):g} dB.")


def lock_and_tune(radio: Any, frequency: float, sample_rate: float, channels: int, gain: float | None = None) -> None:
    """Settle a gr-uhd block's clocks, tune all its channels at one time on one time base, and read all back.

    Call it before the flowgraph starts. It raises a ValueError unless the radio is as asked.
    """
    _wait_for_lock(radio)
    if _is_b2xx(radio):
        _settle_clock(radio, channels)
    if channels > 1:
        if isinstance(radio, _uhd().usrp_sink):  # have its streamer made now, and not after the checks
            radio.start()
            radio.stop()
        _share_time(radio)
    _tune(radio, frequency, sample_rate, channels)
    if gain is not None:
        _set_gain(radio, gain, channels)
    _read_back(radio, frequency, sample_rate, channels, gain)


def checked_clock(
    sink: Any,
    name: str,
    frequency: float,
    sample_rate: float,
    channels: int,
    gain: float,
    fail: Callable[[str], NoReturn] = exit_with,
) -> Callable[[], float]:
    """Return a transmitter's `clock` that reads a USRP Sink's settings back before it first tells the time.

    The transmitter first asks after the start and before any frame. If the radio has changed by then, `fail` is told
    why. By default that ends the process with status 1, as a flowgraph's script needs.
    """
    is_checked = False

    def clock() -> float:
        nonlocal is_checked
        if not is_checked:
            try:
                _read_back(sink, frequency, sample_rate, channels, gain)
            except (_Refusal, RuntimeError) as error:
                fail(f"{name} changed as it started, so nothing was sent: {_one_line(error)}.")
            is_checked = True
        return sink.get_time_now().get_real_secs()

    return clock


def transmit_arguments(device: str, frequency: float, antennas: int) -> str:
    """Add what an X310's UBX boards need to repeat their phase. Other USRPs ignore it."""
    if antennas == 1 or frequency >= _UBX_LOW_BAND or "clock_rate" in device:
        return device
    return ",".join(filter(None, [device, "dboard_clock_rate=20e6"]))


def _one_line(error: Exception) -> str:
    return " ".join(str(error).split()).rstrip(".")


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
        if settings.port:
            for channel in range(channels):
                radio.set_antenna(settings.port, channel)
        lock_and_tune(radio, frequency, radio.get_samp_rate(), channels, gain)
    except _Refusal:
        raise
    except (RuntimeError, IndexError, ValueError) as error:
        cause = _one_line(error)
        if "No devices found" in cause:
            where = f"at {settings.device!r}" if settings.device else "on this computer or its network"
            raise ValueError(
                f"no USRP was found {where}, so check its cable and what `uhd_find_devices` lists. "
                "A B210 also needs its firmware: see `gr-mpe doctor`."
            ) from None
        if "channel" in cause and "out of range" in cause:
            raise ValueError(
                f"this USRP has fewer than {channels} channels, so lower `antennas`. A B210 or one X310 has 2; "
                "two X310s are `device=addr0=A,addr1=B`."
            ) from None
        raise ValueError(f"the USRP refused its settings: {cause}.") from None
    return radio


class Usrp(WatchedRadio):
    """A USRP. Its true sample rate is read back, since UHD replaces one that it cannot make."""

    abilities = Abilities(transmits=True, live=True)

    def __init__(self, settings: RadioSettings) -> None:
        self._settings = settings
        self._name = f"the USRP at {settings.device!r}" if settings.device else "the USRP"

    def open_sink(self, graph: Any, antennas: int, sample_rate: float, burst: bool) -> Sink:
        frequency, gain = transmit_tuning(self._settings)
        arguments = transmit_arguments(self._settings.device, frequency, antennas)

        def make(streams: Any) -> Any:
            return _uhd().usrp_sink(arguments, streams, "packet_len" if burst else "")

        sink = _open(make, self._settings, (frequency, gain), sample_rate, antennas)
        self._sink = sink
        if not burst and antennas > 1:
            self._check_that_it_catches_up(antennas)
        rate = sink.get_samp_rate()
        self._watchdog = Watchdog(sink, self._name)
        self._clock = checked_clock(sink, self._name, frequency, rate, antennas, gain, self._fail)
        return Sink([(sink, antenna) for antenna in range(antennas)], sink, rate, lead_in=_LEAD_IN_SECONDS)

    def _check_that_it_catches_up(self, antennas: int) -> None:
        model = _model(self._sink)
        catches_up = model in _CATCH_UP if model else _is_b2xx(self._sink)
        if not catches_up:
            raise ValueError(
                f"`continuous` with {antennas} antennas needs a B210: after one underflow this {model or 'USRP'} could "
                "stay late until restarted. Leave `continuous` out, to send timed bursts."
            )

    def open_source(self, user: int, sample_rate: float) -> Source:
        def make(streams: Any) -> Any:
            return _uhd().usrp_source(self._settings.device, streams)

        source = _open(make, self._settings, receive_tuning(self._settings), sample_rate, 1)
        self._watchdog = Watchdog(source, self._name)
        return Source(source, source.get_samp_rate())

    def _fail(self, failure: str) -> NoReturn:
        self._failure = failure
        raise RadioFault(failure) from None

    def time(self) -> float:
        return self._clock()
