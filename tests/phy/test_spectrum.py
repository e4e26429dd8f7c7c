"""OFDM's samples against 802.11a's mask, and what keeping to it costs a receiver."""

import math

import numpy as np
import pytest
from gnuradio.mpe.phy.waveform import Head, Payload
from gnuradio.mpe.phy.waveforms import make_waveform
from gnuradio.mpe.settings import LinkSettings
from phy.test_ofdm import fields_for, hear, ofdm, through
from scipy.signal import welch
from support import echoes, gaussian


def frames(waveform, U, spectral_mask, count=6):
    rng = np.random.default_rng(1)
    assembler = waveform.assembler(spectral_mask=spectral_mask)
    K = U.shape[-1]
    payloads = [[rng.bytes(waveform.payload_bytes) for _ in range(K)] for _ in range(count)]
    return np.hstack([assembler.assemble(fields_for(K, n), U, row) for n, row in enumerate(payloads)])


def edge_db(samples):
    """The highest density from 0.45 of the rate on, at the standard's resolution of 100 kHz in 20 MHz."""
    frequencies, density = welch(samples, nperseg=300, return_onesided=False, detrend=False)
    return 10 * math.log10(density[np.abs(frequencies) > 0.4499].max() / density[np.abs(frequencies) < 0.4].mean())


def beams(rng, M, K):
    return np.exp(2j * np.pi * rng.random((M, K))) / math.sqrt(M * K)


@pytest.mark.parametrize(("N", "P", "limit"), [(64, 16, -32), (64, 4, -27), (32, 4, -20), (96, 9, -30), (256, 64, -38)])
def test_the_band_edge_is_under_the_mask_and_the_cells_are_untouched(N, P, limit, rng):
    waveform = ofdm(2, 1024, N, P)
    U = beams(rng, 2, 4)
    plain, shaped = (frames(waveform, U, spectral_mask) for spectral_mask in (False, True))
    assert max(map(edge_db, shaped)) < limit < min(map(edge_db, plain)) - 7
    for start in (0.4, 0.6, 0.75):
        windows = 384 + round(start * P) + (N + P) * np.arange(waveform.symbols)[:, None] + np.arange(N)
        sent, meant = (np.fft.fft(x[0, windows])[:, waveform.used] for x in (shaped, plain))
        assert np.mean(np.abs(sent - meant) ** 2) < 1e-4 * np.mean(np.abs(meant) ** 2)


def test_the_mask_holds_on_an_antenna_that_clips_and_on_frames_that_only_sound(rng):
    clipped = frames(ofdm(), beams(rng, 2, 4) * [[2], [0.1]], True)[0]
    assert np.abs(clipped).max() == pytest.approx(0.98, abs=1e-6)
    assert edge_db(clipped) < -30
    assert edge_db(frames(ofdm(), np.zeros((2, 0)), True)[0]) < -25


def test_the_single_carrier_is_under_the_mask_as_it_is(rng):
    assert edge_db(frames(make_waveform(LinkSettings()), beams(rng, 2, 4), True)[0]) < -30


def test_a_receiver_in_a_room_with_echoes_loses_under_a_tenth_of_a_decibel(rng):
    waveform = ofdm()
    taps = echoes(rng, 1, 2, 2.0)[:, 0]
    noise = 0.01 * gaussian(rng, 7 * waveform.samples)
    figures = []
    for spectral_mask in (False, True):
        y = through(taps, np.pad(frames(waveform, np.eye(2, 1) / 2, spectral_mask), ((0, 0), (500, 2000))))
        events = hear(waveform.receiver(0), y + noise[: len(y)], (Head, Payload))
        assert len(events) == 12
        symbols = np.concatenate([payload.symbols for payload in events[1::2]])
        figures.append([np.mean((np.abs(symbols.real) - 1) ** 2), events[-2].noise])
    np.testing.assert_allclose(*10 * np.log10(figures), atol=0.1)
