"""802.11n's LDPC codes: their codewords, their place in a payload, and their error rates."""

import zlib
from fractions import Fraction

import numpy as np
import pytest
from gnuradio.mpe.phy.coding import interleaver, ldpc
from gnuradio.mpe.phy.coding.codes import CODES
from gnuradio.mpe.phy.coding.ldpc_layout import arrange, codewords
from gnuradio.mpe.phy.coding.ldpc_matrices import shifts
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy.special import ndtr

RATES = ["1/2", "2/3", "3/4", "5/6"]
each_rate = pytest.mark.parametrize("rate", RATES)


def bits_of(data):
    return np.unpackbits(np.frombuffer(data, np.uint8))


def parity_checks(length, rate):
    one = np.eye(length // 24, dtype=np.uint8)
    return np.block([[np.roll(one, shift, axis=1) * (shift >= 0) for shift in row] for row in shifts(length, rate)])


def whole(length, rate, count):
    """Return the layout of codewords that are neither shortened nor punctured."""
    return arrange(rate, length, count, int(count * length * Fraction(rate)), count * length)


def noisy(payload, rate, db, frames, rng):
    """Return received values at an Eb/N0."""
    signs = 2 * bits_of(payload).astype(np.float32) - 1
    return signs + (2 * Fraction(rate) * 10 ** (db / 10)) ** -0.5 * rng.standard_normal(
        (frames, len(signs)), np.float32
    )


def failures(length, rate, db, count, rounds, rng):
    shape = whole(length, rate, 24)
    data = rng.bytes(shape.bounds[-1] // 8)
    received = noisy(ldpc.encode(data, shape), rate, db, count // 24, rng)
    wrong = np.array([bits_of(ldpc.decode(row, shape, rounds)) for row in received]) != bits_of(data)
    return wrong.reshape(count, -1).any(axis=1).mean()


@each_rate
@pytest.mark.parametrize("length", [648, 1296, 1944])
def test_codewords_start_with_their_data_and_meet_every_check(length, rate, rng):
    data = rng.bytes(int(length * Fraction(rate)))
    words = bits_of(ldpc.encode(data, whole(length, rate, 8)))[interleaver.positions(8 * length)].reshape(8, length)
    np.testing.assert_array_equal(words[:, : len(data)].ravel(), bits_of(data))
    assert not np.any(parity_checks(length, rate) @ words.T % 2)


@each_rate
@pytest.mark.parametrize(("payload_bytes", "length", "count"), [(128, 1296, 1), (1024, 1944, 5)])
def test_a_payload_is_as_the_reference_describes_it(rate, payload_bytes, length, count, rng):
    code = CODES[f"ldpc-{rate}"]
    data = rng.bytes(code.capacity(payload_bytes))
    room = int(length * Fraction(rate))
    pieces = np.array_split(bits_of(data), count)
    padded = np.zeros((8, room), np.uint8)
    for row, piece in zip(padded, pieces):
        row[: len(piece)] = piece
    words = bits_of(ldpc.encode(np.packbits(padded).tobytes(), whole(length, rate, 8)))
    parities = words[interleaver.positions(8 * length)].reshape(8, length)[:, room:]
    blocks = np.arange(length - room)[::-1].reshape(-1, length // 24)
    dropped_first = np.r_[blocks[::2], blocks[1::2]].ravel()
    expected = []
    for piece, parity, share in zip(pieces, parities, np.array_split(range(8 * (payload_bytes - len(data))), count)):
        expected += [*piece, *np.delete(parity, dropped_first[: len(parity) - len(share)])]
    sent = bits_of(code.encode(data, payload_bytes))
    np.testing.assert_array_equal(sent[interleaver.positions(len(sent))], expected)


def test_the_format_does_not_change():
    found = [codewords(Fraction(3, 4), size) for size in (128, 256, 512, 1024, 2048, 3072, 4096, 65536)]
    assert found == [(1296, 1), (1296, 2), (1944, 3), (1944, 5), (1944, 9), (1944, 13), (1944, 17), (1944, 270)]
    checksum = 0
    for rate in RATES:
        for size in (128, 1024):
            code = CODES[f"ldpc-{rate}"]
            checksum = zlib.crc32(code.encode((bytes(range(256)) * 4)[: code.capacity(size)], size), checksum)
    assert checksum == 0x49719263


@each_rate
def test_every_payload_has_room_for_its_data_and_enough_parity(rate):
    for size in range(128, 65537, 32):
        length, count = codewords(Fraction(rate), size)
        data_bits = 8 * CODES[f"ldpc-{rate}"].capacity(size)
        assert data_bits <= count * length * Fraction(rate)
        assert 0.68 < (8 * size - data_bits) / (count * length * (1 - Fraction(rate))) <= 1


@settings(max_examples=30, deadline=None, derandomize=True)
@example("5/6", 205)  # its parity alone needs one more codeword
@given(st.sampled_from(RATES), st.integers(4, 64) | st.integers(4, 2048))
def test_noise_is_corrected_at_any_size(rate, units):
    code = CODES[f"ldpc-{rate}"]
    rng = np.random.default_rng(units)
    data = rng.bytes(code.capacity(32 * units))
    assert code.decode(noisy(code.encode(data, 32 * units), rate, 5.5, 1, rng)[0]) == data


@pytest.mark.parametrize("bits", [1, 2, 3, 4])
def test_each_codeword_meets_every_subcarrier_and_every_bit_of_a_symbol_evenly(bits):
    _, count = codewords(Fraction(3, 4), 1024 * bits)
    for places in np.array_split(interleaver.positions(8192 * bits), count):
        for kinds, classes, tolerance in ((places % bits, bits, 0.02), (places // bits % 48, 48, 0.25)):
            assert np.bincount(kinds, minlength=classes) == pytest.approx(len(places) / classes, rel=tolerance)


def test_a_hopeless_codeword_spoils_none_beside_it(rng):
    code = CODES["ldpc-1/2"]
    data = rng.bytes(512)
    received = noisy(code.encode(data, 1024), "1/2", 4, 1, rng)[0]
    received[interleaver.positions(8192)[:1640]] = 1e9 * rng.standard_normal(1640)
    decoded = code.decode(received)
    assert decoded[:100] != data[:100]
    assert decoded[103:] == data[103:]


@pytest.mark.parametrize(("db", "published", "count"), [(4.0, 3.6e-2, 2400), (4.5, 1.8e-3, 12000)])
def test_the_decoder_is_no_worse_than_aff3cts_layered_min_sum(db, published, count, rng):
    assert published / 10 < failures(648, "5/6", db, count, 10, rng) < published


@pytest.mark.parametrize(("rate", "db"), [("1/2", 2.0), ("3/4", 3.0), ("5/6", 3.75)])
def test_the_longest_codes_lose_under_a_codeword_in_200(rate, db, rng):
    assert failures(1944, rate, db, 2400, ldpc.ROUNDS, rng) < 0.005


@pytest.mark.parametrize(("rate", "db"), [("1/2", 1.9), ("2/3", 2.45), ("3/4", 2.95), ("5/6", 3.65)])
def test_predicted_packet_errors_match_monte_carlo_within_a_seventh_of_a_db(rate, db, rng):
    code = CODES[f"ldpc-{rate}"]
    data = rng.bytes(code.capacity(1024))
    received = noisy(code.encode(data, 1024), rate, db, 500, rng)
    wrong = np.array([bits_of(code.decode(row)) for row in received]) != bits_of(data)
    ber = ndtr(-np.sqrt(2 * code.rate * 10 ** ((db + np.array([1, -1]) / 7) / 10)))
    for size in (1024, 4096):
        low, high = code.packet_error_rate(ber, size)
        assert low < wrong[:, : wrong.shape[1] // size * size].reshape(-1, size).any(axis=1).mean() < high
