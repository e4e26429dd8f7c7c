"""Cheap receivers through the stock gr-soapy source. This has met a test RTL-SDR, and no real device."""

import fcntl
import math
import time
from collections.abc import Sequence
from fractions import Fraction
from pathlib import Path
from typing import IO, Any, NamedTuple

from ..settings import RadioSettings
from .radio import Abilities, Source, receive_tuning
from .watchdog import Watchdog, WatchedRadio

_MAX_DECIMATION = 512
_OPENING_TRIES = 5
_RETRY_SECONDS = 0.3
_TURN_SECONDS = 20.0
_USRP_ONLY = ("subdev", "reference", "clock_source", "time_source")


_Ranges = Sequence[tuple[float, float]]


class _Driver(NamedTuple):
    rates: _Ranges  # as its source states them. An open device is asked instead.
    lowest_rate: float = 0.0
    highest_rate: float = math.inf
    stream_arguments: str = ""


# Only these are opened: with no driver named, and with some others, Soapy searches the network.
_DRIVERS = {
    # Its own buffer would hold reports back by 65 ms at 2 MS/s, and short ones must be many to outlast a stall.
    # Past 2.4 MS/s it drops samples without a word.
    "rtlsdr": _Driver(
        [(225_001, 300e3), (900_001, 3.2e6)], highest_rate=2.4e6, stream_arguments="bufflen=16384,buffers=128"
    ),
    # Its buffer has a fixed size, and its analogue filter is wide.
    "hackrf": _Driver([(1e6 * n, 1e6 * n) for n in range(1, 21)], lowest_rate=8e6),
    # Lower rates need a filter that not every build can load.
    "plutosdr": _Driver([(25e6 / 96, 61.44e6)], lowest_rate=25e6 / 12),
}


class Resampling(NamedTuple):
    """What the computer does to a device's samples: move them up by `shift` Hz, and change their rate."""

    device_rate: float
    decimation: int = 1
    shift: float = 0.0
    interpolation: int = 1

    @property
    def sample_rate(self) -> float:
        """The rate that comes out."""
        return self.device_rate * self.interpolation / self.decimation

    def taps(self) -> list[float]:
        """Return its low-pass filter, which stops from 0.54 of the rate that comes out."""
        from gnuradio.filter import firdes

        up = self.interpolation
        return firdes.low_pass(up, up * self.device_rate, 0.49 * self.sample_rate, self.sample_rate / 14)

    def blocks(self) -> list[Any]:
        """Return the blocks that do it, in order."""
        from gnuradio import blocks
        from gnuradio.filter import fir_filter_ccf, rational_resampler_ccf

        if self.decimation == 1:
            return []
        up = self.interpolation
        taps = self.taps()
        return [
            blocks.rotator_cc(2 * math.pi * self.shift / self.device_rate),
            fir_filter_ccf(self.decimation, taps) if up == 1 else rational_resampler_ccf(up, self.decimation, taps),
        ]


def _soapy() -> Any:
    try:
        from gnuradio import soapy
    except ImportError:
        raise ImportError(
            "this GNU Radio has no gr-soapy, so install it (conda-forge: gnuradio-soapy) to use this radio."
        ) from None
    return soapy


def _driver(device: str) -> _Driver:
    """Return the driver that device arguments name. Refuse those that leave Soapy to search."""
    pairs = (part.partition("=") for part in device.split(","))
    arguments = {key.strip(): value.strip() for key, _, value in pairs}
    if arguments.get("driver") not in _DRIVERS or "remote" in arguments:
        raise ValueError(
            f"`device` must name a local Soapy driver, one of {', '.join(_DRIVERS)}, but got {device!r}. "
            "Use, for example, `device=driver=rtlsdr`."
        )
    if arguments["driver"] == "plutosdr" and not (arguments.get("uri") or arguments.get("hostname")):
        raise ValueError(
            f"`device` must say which Pluto to use, but got {device!r}. Add its uri, as `iio_info -S usb` lists it: "
            "driver=plutosdr,uri=usb:1.2.5."
        )
    return _DRIVERS[arguments["driver"]]


def _ends(spans: list[Any]) -> _Ranges:
    return [(span.minimum(), span.maximum()) for span in spans]


def _within(value: float, ranges: _Ranges) -> bool:
    return any(low <= value <= high for low, high in ranges)


def _in_words(ranges: _Ranges) -> str:
    return ", ".join(f"{low:g}" if low == high else f"{low:g} to {high:g}" for low, high in ranges)


def _ratio(sample_rate: float, rates: _Ranges, driver: _Driver) -> Fraction:
    """Return the least multiple of the rate that the device has, and that leaves room to tune off centre.

    A whole one is cheapest. Others serve a module that lists single rates, as SoapyRTLSDR does up to 0.3.2.
    """
    whole = [Fraction(times) for times in range(2, _MAX_DECIMATION + 1)]
    listed = sorted(
        Fraction(low / sample_rate).limit_denominator(_MAX_DECIMATION) for low, high in rates if low == high
    )
    for ratio in whole + [ratio for ratio in listed if 2 <= ratio <= _MAX_DECIMATION]:
        device_rate = _times(ratio, sample_rate)
        if driver.lowest_rate <= device_rate <= driver.highest_rate and _within(device_rate, rates):
            return ratio
    usable = f" from {driver.lowest_rate:g} up" if driver.lowest_rate else ""
    if driver.highest_rate < math.inf:
        usable += f" up to {driver.highest_rate:g}, past which it drops samples"
    raise ValueError(
        f"the radio must run at 2 to {_MAX_DECIMATION} times the `sample_rate` of {sample_rate:g}, to tune off "
        f"centre, but its rates are {_in_words(rates)}. Give both ends a rate that divides one of those{usable}."
    )


def _times(ratio: Fraction, sample_rate: float) -> float:
    return sample_rate * ratio.numerator / ratio.denominator


def _offset(device_rate: float, sample_rate: float) -> float:
    """Return the Hz by which to tune off centre: enough to put the DC spike in the filter's stop band."""
    return min(max(device_rate / 4, 0.55 * sample_rate), sample_rate)


def usual_resampling(device: str, sample_rate: float) -> Resampling:
    """Return the resampling that a device of this driver needs, without opening or searching for one."""
    driver = _driver(device)
    ratio = _ratio(sample_rate, driver.rates, driver)
    device_rate = _times(ratio, sample_rate)
    return Resampling(device_rate, ratio.numerator, -_offset(device_rate, sample_rate), ratio.denominator)


def take_turn() -> IO[bytes]:
    """Wait until no other receiver is opening a device, and return a file to close once ours is open.

    Listing RTL-SDRs opens each in turn, which makes another's opening fail. The lock is on this module's own file,
    which every user can read.
    """
    turn = Path(__file__).open("rb")  # noqa: SIM115
    deadline = time.monotonic() + _TURN_SECONDS  # the holder may have been suspended
    while time.monotonic() < deadline:
        try:
            fcntl.flock(turn, fcntl.LOCK_EX | fcntl.LOCK_NB)
            break
        except BlockingIOError:
            time.sleep(0.05)
    return turn


def _open(device: str, driver: _Driver) -> Any:
    for attempt in range(_OPENING_TRIES):  # another program may be listing devices
        time.sleep(_RETRY_SECONDS if attempt else 0)
        try:
            with take_turn():
                return _soapy().source(device, "fc32", 1, "", driver.stream_arguments, [""], [""])
        except (RuntimeError, ValueError) as error:
            cause = str(error).strip()
    serials = (
        " RTL-SDRs all ship with one serial, and only the first of equals can be opened: plug in one at a time, "
        "run `rtl_eeprom -s SERIAL`, and name it in `device`."
    )
    raise ValueError(
        f"Soapy could not open {device!r} ({cause}). Check its cable, that no other program holds it, and that "
        f"`gr-mpe doctor` lists its driver.{serials if driver is _DRIVERS['rtlsdr'] else ''}"
    )


def set_bandwidth(source: Any, offset: float, sample_rate: float) -> None:
    """Choose the narrowest analogue filter that passes a band `offset` Hz off centre, or else the widest."""
    wanted = 2 * abs(offset) + sample_rate
    widths = _ends(source.get_bandwidth_range(0))
    if widths:
        enough = [max(low, wanted) for low, high in widths if high >= wanted]
        source.set_bandwidth(0, min(enough, default=max(high for _, high in widths)))


def _tune(source: Any, frequency: float, offset: float) -> float:
    """Tune to one side of the carrier. Return the Hz by which the device is above it."""
    bands = _ends(source.get_frequency_range(0))
    if not _within(frequency, bands):
        raise ValueError(
            f"the radio cannot tune to {frequency:g} Hz: it covers {_in_words(bands)} Hz. Move both ends into that."
        )
    wanted = frequency - offset if _within(frequency - offset, bands) else frequency + offset
    source.set_frequency(0, wanted)
    tuned = source.get_frequency(0)
    if abs(tuned - wanted) > offset / 10:
        raise ValueError(f"the radio was asked for {wanted:g} Hz but tuned to {tuned:g} Hz. Try another `frequency`.")
    return tuned - frequency


def _set_gain(source: Any, gain: float) -> None:
    if source.has_gain_mode(0):
        source.set_gain_mode(0, False)  # a gain that moves between sounding and payload spoils the estimate
    gains = _ends([source.get_gain_range(0)])
    if not _within(gain, gains):  # gr-soapy would only log it
        raise ValueError(f"this radio's `gain` must be from {_in_words(gains)} dB, but got {gain:g}.")
    source.set_gain(0, gain)


def _centred(source: Any, resampling: Resampling) -> Source:
    """Return the source's samples, resampled, with a probe of them as they were."""
    from gnuradio import gr

    from .clipping import ClippingProbe

    chain = gr.hier_block2("soapy_source", gr.io_signature(0, 0, 0), gr.io_signature(1, 1, gr.sizeof_gr_complex))
    chain.parts = (source, *resampling.blocks())
    chain.connect(*chain.parts, chain)
    probe = ClippingProbe()
    chain.connect(source, *probe.blocks)
    chain.probe = probe
    return Source(chain, resampling.sample_rate, probe.look)


class Soapy(WatchedRadio):
    """A Pluto, a HackRF or an RTL-SDR. It is tuned off centre, so that its own DC spike misses the signal."""

    abilities = Abilities(transmits=False, live=True)

    def __init__(self, settings: RadioSettings) -> None:
        for name in _USRP_ONLY:
            if getattr(settings, name):
                raise ValueError(f"`{name}` is for USRPs, so leave it out with `radio=soapy`.")
        self._settings = settings
        self._frequency, self._gain = receive_tuning(settings)
        self._driver = _driver(settings.device)

    def open_source(self, user: int, sample_rate: float) -> Source:
        settings = self._settings
        source = _open(settings.device, self._driver)
        try:
            ratio = _ratio(sample_rate, _ends(source.get_sample_rate_range(0)), self._driver)
            source.set_sample_rate(0, _times(ratio, sample_rate))
            device_rate = source.get_sample_rate(0)
            if settings.port:
                source.set_antenna(0, settings.port)
            offset = _offset(device_rate, sample_rate)
            set_bandwidth(source, offset, sample_rate)
            shift = _tune(source, self._frequency, offset)
            _set_gain(source, self._gain)
        except RuntimeError as error:
            raise ValueError(f"the radio refused its settings: {str(error).strip().rstrip('.')}.") from None
        self._watchdog = Watchdog(source, f"the radio at {settings.device!r}")
        resampling = Resampling(device_rate, ratio.numerator, shift, ratio.denominator)
        return _centred(source, resampling)
