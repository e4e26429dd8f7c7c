"""Cheap receivers, against a stand-in for what the test dongle cannot be: other devices, and older modules."""

from dataclasses import replace
from unittest import mock

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr, soapy
from gnuradio.mpe.radios.soapy import Soapy
from gnuradio.mpe.settings import RadioSettings
from gnuradio.mpe.stations.options import UserStationSettings
from gnuradio.mpe.stations.running import Callbacks
from gnuradio.mpe.stations.user import run_user_station
from soapy_stand_in import SoapyStandIn
from support import gaussian

RTL = RadioSettings("soapy", "driver=rtlsdr", 915e6, 20)


def stand_in(monkeypatch, samples=(0,), tags=(), carrier=915e6, **options):
    device = SoapyStandIn(blocks.vector_source_c(samples, False, 1, tags), 1e6, carrier, **options)
    monkeypatch.setattr(soapy, "source", mock.Mock(return_value=device))
    return device


def heard(source):
    graph, sink = gr.top_block(), blocks.vector_sink_c()
    graph.connect(source.output, sink)
    graph.run()
    return sink


@pytest.mark.parametrize(
    ("device", "carrier", "options", "device_rate"),
    [
        ("driver=rtlsdr", 915e6, {}, 2e6),
        ("driver=rtlsdr", 915e6, {"step": 7e3}, 2e6),
        ("driver=rtlsdr", 915e6, {"rates": [(rate, rate) for rate in (1.024e6, 2.048e6, 2.56e6)]}, 2.048e6),
        ("driver=rtlsdr", 24e6, {}, 2e6),
        ("driver=hackrf", 915e6, {"rates": [(n * 1e6, n * 1e6) for n in range(1, 21)]}, 8e6),
        ("driver=plutosdr, uri=usb:1.2.5", 915e6, {"rates": [(65105, 61.44e6)]}, 3e6),
    ],
)
def test_tones_keep_their_place_and_the_dc_spike_misses_the_band(monkeypatch, device, carrier, options, device_rate):
    bins = [-430, 10, 430]  # kHz: the band's edges with 100 kHz of carrier offset
    tones = np.exp(2j * np.pi * np.outer(np.arange(4000), bins) / 1000).sum(axis=1)
    radio = stand_in(monkeypatch, tones, carrier=carrier, **options)
    source = Soapy(RadioSettings("soapy", device, carrier, 20)).open_source(0, 1e6)
    assert (radio.rate, source.sample_rate, radio.agc, radio.gain) == (device_rate, 1e6, False, 20)
    assert radio.bandwidth >= 2 * abs(radio.frequency - carrier) + 0.9e6
    spectrum = np.abs(np.fft.fft(heard(source).data()[2000:3000])) / 1000
    assert spectrum[bins] == pytest.approx(1, abs=0.02)
    spectrum[bins] = 0
    assert spectrum.max() < 0.02  # of a spike 16 dB over a tone


def test_an_overflow_tag_keeps_its_place_through_the_decimation(monkeypatch):
    stand_in(monkeypatch, np.zeros(2000), [gr.python_to_tag((700, pmt.intern("rx_rate"), pmt.PMT_T, pmt.PMT_F))])
    tags = heard(Soapy(RTL).open_source(0, 1e6)).tags()
    assert [(tag.offset, str(tag.key)) for tag in tags] == [(700, "rx_rate")]


@pytest.mark.parametrize(("level", "clips"), [(0.1, False), (1.5, True)])
def test_clipping_is_seen_before_the_resampling_and_named(monkeypatch, rng, tmp_path, level, clips):
    parts = np.clip(level * gaussian(rng, 20_000).view(float), -1, 1)
    converter = blocks.vector_source_c((np.round(127 * parts) / 127).view(complex), True)
    radio = stand_in(monkeypatch)
    radio.rate, radio.nitems_written = 2e6, converter.nitems_written
    radio.set_sample_rate = lambda channel, rate: radio.connect(converter, radio)
    callbacks = Callbacks(should_stop=lambda: converter.nitems_written(0) > 100_000)
    station = UserStationSettings(seconds=120, feedback=f"ipc://{tmp_path}/f")
    result = run_user_station(station, radio=RTL, callbacks=callbacks)
    assert ("Lower the receive gain" in result.failures[0]) == clips


def test_the_true_rate_is_read_back(monkeypatch):
    stand_in(monkeypatch, rate_error=1e-3)
    assert Soapy(RTL).open_source(0, 1e6).sample_rate == pytest.approx(1.001e6)


@pytest.mark.parametrize(
    ("change", "rate", "error"),
    [
        ({"device": ""}, 1e6, "must name a local Soapy driver"),
        ({"device": "serial=1"}, 1e6, "must name a local Soapy driver"),
        ({"device": "driver=uhd"}, 1e6, "must name a local Soapy driver"),
        ({"device": "driver=rtlsdr,driver=remote"}, 1e6, "must name a local Soapy driver"),
        ({"device": "driver=plutosdr"}, 1e6, "which Pluto"),
        ({"clock_source": "external"}, 1e6, "`clock_source` is for USRPs"),
        ({"frequency": 2.45e9}, 1e6, "cannot tune to 2.45e\\+09 Hz: it covers 2.4e\\+07 to 1.764e\\+09"),
        ({"gain": 60}, 1e6, "from 0 to 49.6 dB, but got 60"),
        ({}, 1.25e6, "up to 2.4e\\+06, past which it drops samples"),
        ({}, 2e6, "`sample_rate` of 2e\\+06"),
    ],
)
def test_settings_that_cannot_work_are_refused(monkeypatch, change, rate, error):
    stand_in(monkeypatch)
    with pytest.raises(ValueError, match=error):
        Soapy(replace(RTL, **change)).open_source(0, rate)
    assert not ("device" in change and soapy.source.called)
