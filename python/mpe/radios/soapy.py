"""Cheap receivers through the stock gr-soapy source. This has never met a real device."""

import math
from typing import Any, NamedTuple

from ..settings import RadioSettings
from .radio import Abilities, Radio, Source, receive_tuning

_MAX_DECIMATION = 512
_USRP_ONLY = ("subdev", "reference", "clock_source", "time_source")


class _Driver(NamedTuple):
    lowest_rate: float = 0.0
    stream_arguments: str = ""


# Only these are opened: with no driver named, and with some others, Soapy searches the network.
_DRIVERS = {
    "rtlsdr": _Driver(stream_arguments="bufflen=16384"),  # its own buffer would hold reports back by 65 ms at 2 MS/s
    "hackrf": _Driver(lowest_rate=8e6),  # its buffer has a fixed size, and its analogue filter is wide
    "plutosdr": _Driver(lowest_rate=25e6 / 12),  # lower rates need a filter that not every build can load
}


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


def _within(value: float, ranges: list[Any]) -> bool:
    return any(span.minimum() <= value <= span.maximum() for span in ranges)


def _in_words(ranges: list[Any]) -> str:
    ends = ((span.minimum(), span.maximum()) for span in ranges)
    return ", ".join(f"{low:g}" if low == high else f"{low:g} to {high:g}" for low, high in ends)


def _set_rate(source: Any, sample_rate: float, lowest: float) -> int:
    """Run the device at the least multiple of the rate that leaves room to tune off centre. Return the multiple."""
    rates = source.get_sample_rate_range(0)
    for decimation in range(2, _MAX_DECIMATION + 1):
        if decimation * sample_rate >= lowest and _within(decimation * sample_rate, rates):
            source.set_sample_rate(0, decimation * sample_rate)
            return decimation
    usable = f" from {lowest:g} up" if lowest else ""
    raise ValueError(
        f"the radio must run at 2 to {_MAX_DECIMATION} times the `sample_rate` of {sample_rate:g}, to tune off "
        f"centre, but its rates are {_in_words(rates)}. Give both ends a rate that divides one of those{usable}."
    )


def _tune(source: Any, frequency: float, offset: float) -> float:
    """Tune to one side of the carrier. Return the Hz by which the device is above it."""
    bands = source.get_frequency_range(0)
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
    gains = [source.get_gain_range(0)]
    if not _within(gain, gains):  # gr-soapy would only log it
        raise ValueError(f"this radio's `gain` must be from {_in_words(gains)} dB, but got {gain:g}.")
    source.set_gain(0, gain)


def _centred(source: Any, shift: float, device_rate: float, decimation: int) -> Any:
    """Return a block that gives the source's samples moved up by `shift` Hz, and decimated."""
    from gnuradio import blocks, gr
    from gnuradio.filter import fir_filter_ccf, firdes

    rate = device_rate / decimation
    chain = gr.hier_block2("soapy_source", gr.io_signature(0, 0, 0), gr.io_signature(1, 1, gr.sizeof_gr_complex))
    chain.parts = (
        source,
        blocks.rotator_cc(2 * math.pi * shift / device_rate),
        fir_filter_ccf(decimation, firdes.low_pass(1, device_rate, rate / 2, rate / 12)),
    )
    chain.connect(*chain.parts, chain)
    return chain


class Soapy(Radio):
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
        try:
            source = _soapy().source(settings.device, "fc32", 1, "", self._driver.stream_arguments, [""], [""])
        except (RuntimeError, ValueError) as error:
            raise ValueError(
                f"Soapy could not open {settings.device!r} ({str(error).strip()}). Check its cable, that no other "
                "program holds it, and that `SoapySDRUtil --info` lists its driver."
            ) from None
        try:
            decimation = _set_rate(source, sample_rate, self._driver.lowest_rate)
            device_rate = source.get_sample_rate(0)
            if settings.port:
                source.set_antenna(0, settings.port)
            shift = _tune(source, self._frequency, min(device_rate / 4, sample_rate))
            _set_gain(source, self._gain)
        except RuntimeError as error:
            raise ValueError(f"the radio refused its settings: {str(error).strip().rstrip('.')}.") from None
        return Source(_centred(source, shift, device_rate, decimation), device_rate / decimation)
