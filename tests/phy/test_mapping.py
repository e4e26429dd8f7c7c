"""The mapper against 802.11's tables, the demapper against brute force, and both receivers' LLRs by Monte Carlo."""

import math

import numpy as np
import pytest
from gnuradio.mpe.phy import mapping
from gnuradio.mpe.phy.header import Header
from gnuradio.mpe.phy.waveform import Payload
from gnuradio.mpe.phy.waveforms import make_waveform
from gnuradio.mpe.settings import LinkSettings
from gnuradio.mpe.streams import streams_of
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import expit, logsumexp
from support import gaussian

# One axis of 802.11's BPSK, 16-QAM, 64-QAM and 256-QAM: the labels from the lowest level up, and the mean energy.
TABLES = {
    1: ("0 1", 1),
    2: ("00 01 11 10", 5),
    3: ("000 001 011 010 110 111 101 100", 21),
    4: ("0000 0001 0011 0010 0110 0111 0101 0100 1100 1101 1111 1110 1010 1011 1001 1000", 85),
}


def table(bits):
    labels, energy = TABLES[bits]
    levels = np.arange(1 - 2**bits, 2**bits, 2) / math.sqrt(energy)
    return np.array([list(map(int, label)) for label in labels.split()], np.uint8), levels


@pytest.mark.parametrize("bits", TABLES)
def test_levels_are_those_of_the_table_and_have_unit_mean_energy(bits):
    labels, levels = table(bits)
    found = mapping.to_levels(np.packbits(np.tile(labels, (4, 1))), bits)
    np.testing.assert_allclose(found, np.tile(levels, 4))
    assert np.mean(found**2) == pytest.approx(1)


def test_precoded_layers_add_up_to_precoded_levels(rng):
    bits = [2, 1, 4, 3]
    U = gaussian(rng, 5, 2, 4)
    data = [np.frombuffer(rng.bytes(6 * count), np.uint8) for count in bits]
    layers = np.concatenate(list(map(mapping.to_layers, data, bits)))
    sent = mapping.layered(U, bits) @ (2.0 * np.unpackbits(layers, axis=1) - 1)
    np.testing.assert_allclose(sent, U @ np.array(list(map(mapping.to_levels, data, bits))))


@given(st.integers(1, 4), st.lists(st.tuples(st.floats(-5, 5), st.floats(1e-4, 100)), min_size=1, max_size=20))
def test_llrs_match_brute_force(bits, pairs):
    symbols, variances = np.array(pairs, np.float32).astype(float).T
    labels, levels = table(bits)
    logs = -((symbols[:, None] - levels) ** 2) / (2 * variances[:, None])
    expected = [logsumexp(logs[:, bit == 1], axis=1) - logsumexp(logs[:, bit == 0], axis=1) for bit in labels.T]
    expected = np.ravel(expected, "F")
    found = mapping.demap(symbols, variances, bits)
    if bits == 1:
        np.testing.assert_allclose(found, expected, rtol=1e-5, atol=1e-6)
        return
    np.testing.assert_allclose(found.clip(-30, 30), expected.clip(-30, 30), atol=0.01)
    np.testing.assert_allclose(
        found.clip(-10, 10), expected.clip(-10, 10), atol=0.01 if min(variances) < 1e-3 else 1e-3
    )


@pytest.mark.parametrize("bits", TABLES)
def test_an_infinite_variance_is_an_erasure(bits):
    np.testing.assert_allclose(mapping.demap([0.7], [math.inf], bits), np.zeros(bits), atol=1e-9)


@pytest.mark.parametrize(("variances", "bits", "words"), [([1], 0, "bits"), ([1], 5, "bits"), ([1, 1], 1, "length")])
def test_bad_arguments_are_named(variances, bits, words):
    with pytest.raises(ValueError, match=words):
        mapping.demap([0.5], variances, bits)


@pytest.mark.parametrize(
    ("name", "residue", "tap_offset"),
    [
        ("single-carrier", 0.0, 0.0),
        ("single-carrier", 0.4, 0.0),
        ("single-carrier", 0.0, 0.6),
        ("ofdm", 0.0, 0.0),
        ("ofdm", 0.4, 0.0),
    ],
)
def test_a_receivers_llrs_give_the_odds_of_an_error(name, residue, tap_offset, rng):
    waveform = make_waveform(LinkSettings(2, waveform=name))
    assembler = waveform.assembler(peak=3)
    U = np.array([[1, (residue + 1j) * np.exp(-1j * tap_offset)], [0, 0]]) / 2
    frames = []
    sent = []
    for sequence in range(16):
        payloads = [rng.bytes(1024), rng.bytes(1024)]
        fields = Header(0, sequence, 0, streams_of([0, 1]), (tap_offset, 0.0), False)
        frames.append(assembler.assemble(fields, U, payloads)[0] / assembler.level)
        sent.append(np.unpackbits(np.frombuffer(payloads[0], np.uint8)))
    samples = np.pad(np.hstack(frames), 2048)
    samples += 0.35 * gaussian(rng, len(samples))
    llrs = np.array([event.llrs for event in waveform.receiver(0).push(samples) if isinstance(event, Payload)])
    wrong = (llrs > 0) != np.array(sent)
    for low, high in (0, 1), (1, 2), (2, 3), (3, 5):
        chosen = (low < np.abs(llrs)) & (np.abs(llrs) <= high)
        expected = expit(-np.abs(llrs[chosen])).sum()
        assert expected > 100
        assert abs(wrong[chosen].sum() - expected) < 0.1 * expected + 3 * math.sqrt(expected)
