"""The payload's codes, their predicted error rates, and the soft values that they are given."""

import numpy as np
import pytest
from gnuradio import blocks, fec, gr
from gnuradio.mpe.phy.coding import interleaver, viterbi
from gnuradio.mpe.phy.coding.codes import CODES
from gnuradio.mpe.phy.coding.information import bit_information, equivalent_ber, gaussian_ber
from gnuradio.mpe.phy.header import Header
from gnuradio.mpe.phy.mapping import demap, to_levels
from gnuradio.mpe.phy.single_carrier.equaliser import equalise, weigh_residue
from gnuradio.mpe.phy.single_carrier.waveform import SingleCarrier
from gnuradio.mpe.phy.waveform import Payload
from gnuradio.mpe.settings import LinkSettings
from gnuradio.mpe.streams import streams_of
from scipy.integrate import quad
from scipy.special import logsumexp, ndtr, ndtri
from scipy.stats import norm
from support import gaussian

KEPT = {"1/2": [1, 1], "3/4": [1, 1, 1, 0, 0, 1]}  # 802.11's puncturing
POLYNOMIALS = [109, 79]  # 133 and 171, with the bits in gr-fec's order
coded = pytest.mark.parametrize("name", KEPT)
any_code = pytest.mark.parametrize("name", [name for name in CODES if name != "none"])


def bits_of(data):
    return np.unpackbits(np.frombuffer(data, np.uint8))


def signs_of(name, data, payload_bytes=1024):
    return 2 * bits_of(CODES[name].encode(data, payload_bytes)).astype(np.float32) - 1


def ber_at(db):
    return ndtr(-np.sqrt(2 * 10 ** (db / 10)))


def through(block, values):
    graph, sink = gr.top_block(), blocks.vector_sink_b()
    graph.connect(blocks.vector_source_b(values.tolist()), block, sink)
    graph.run()
    return np.array(sink.data(), np.uint8)


def lost_share(name, ber, data_bits, frames, rng):
    """Simulate packets. The bits of a payload take the given error rates in turn."""
    code = CODES[name]
    data = rng.bytes(code.capacity(4096))
    signs, amplitude = signs_of(name, data, 4096), np.resize(-ndtri(ber), 8 * 4096).astype(np.float32)
    soft = amplitude * (amplitude * signs + rng.standard_normal((frames, len(signs)), np.float32))
    wrong = np.array([bits_of(code.decode(row)) for row in soft]) != bits_of(data)
    return wrong[:, : wrong.shape[1] // data_bits * data_bits].reshape(-1, data_bits).any(axis=1).mean()


def test_capacity_is_the_rate_times_the_payload_in_whole_bytes():
    found = [(name, code.rate, code.capacity(1024)) for name, code in CODES.items()]
    assert found == [
        *[("none", 1, 1024), ("1/2", 0.5, 512), ("3/4", 0.75, 768)],
        *[("ldpc-1/2", 1 / 2, 512), ("ldpc-2/3", 2 / 3, 682), ("ldpc-3/4", 3 / 4, 768), ("ldpc-5/6", 5 / 6, 853)],
    ]


@pytest.mark.parametrize("name", CODES)
@pytest.mark.parametrize("payload_bytes", [128, 160, 1056, 16384])
def test_data_comes_back_at_every_size(name, payload_bytes, rng):
    data = rng.bytes(CODES[name].capacity(payload_bytes))
    assert CODES[name].decode(signs_of(name, data, payload_bytes)) == data


@coded
def test_gr_fec_encodes_what_we_do_and_we_decode_it(name, rng):
    data = rng.bytes(CODES[name].capacity(1024))
    encoder = fec.cc_encoder.make(8 * len(data), 7, 2, POLYNOMIALS, 0, fec.CC_TAILBITING)
    outputs, sent = through(fec.encoder(encoder, 1, 1), bits_of(data)), np.empty(8192, np.uint8)
    sent[interleaver.positions(8192)] = outputs[np.resize(KEPT[name], len(outputs)) == 1]
    assert CODES[name].encode(data, 1024) == np.packbits(sent).tobytes()
    assert CODES[name].decode(2.0 * sent - 1 + 0.36 * rng.standard_normal(8192)) == data


@coded
def test_gr_fec_decodes_what_we_encode(name, rng):
    data = rng.bytes(CODES[name].capacity(1024))
    soft, levels = signs_of(name, data) + 0.36 * rng.standard_normal(8192), np.full(16 * len(data), 128, np.uint8)
    levels[np.resize(KEPT[name], len(levels)) == 1] = np.clip(128 + 48 * soft[interleaver.positions(8192)], 0, 255)
    decoder = fec.cc_decoder.make(8 * len(data), 7, 2, POLYNOMIALS, 0, -1, fec.CC_TAILBITING)
    np.testing.assert_array_equal(
        through(fec.decoder(decoder, 1, 1), np.tile(levels, 2))[: 8 * len(data)], bits_of(data)
    )


@pytest.mark.parametrize("terminated", [True, False])
def test_the_best_path_scores_as_brute_force_does_even_at_full_scale(terminated, rng):
    inputs = (np.arange(1 << 14)[:, None] >> np.arange(14)) & 1  # six bits of state, then eight steps
    inputs = np.pad(inputs[:256, :8], ((0, 0), (6, 6))) if terminated else inputs
    windows = np.lib.stride_tricks.sliding_window_view(inputs, 7, axis=1)[..., ::-1]
    words = (windows @ np.transpose([[1, 0, 1, 1, 0, 1, 1], [1, 1, 1, 1, 0, 0, 1]]) % 2 * 2 - 1).reshape(
        len(inputs), -1
    )
    for levels in np.clip(rng.normal(0, 600, (50, words.shape[1])), -511, 511).astype(np.int16):
        scores, found = words @ levels, viterbi.best_path(levels, terminated)
        assert scores[(inputs[:, 6:] == found).all(axis=1)].max() == scores.max()


@any_code
@pytest.mark.parametrize("scale", [1e-40, 1e-20, 1, 1e37])
def test_neither_scale_nor_wild_values_upset_the_decoder(name, scale, rng):
    data = rng.bytes(CODES[name].capacity(1024))
    signs = signs_of(name, data)
    soft, places = (scale * (signs + 0.33 * rng.standard_normal(8192))).astype(np.float32), rng.permutation(8192)
    soft[places[:100]], soft[places[100:200]] = np.nan, 0
    soft[places[200:900]], soft[places[900:1600]] = np.inf * signs[places[200:900]], 3e38 * signs[places[900:1600]]
    assert CODES[name].decode(soft) == data


@any_code
@pytest.mark.parametrize("value", [0, np.nan, np.inf, -np.inf])
def test_soft_values_that_say_nothing_still_give_a_block(name, value):
    assert len(CODES[name].decode(np.full(1024, value, np.float32))) == CODES[name].capacity(128)


@any_code
def test_wrong_sizes_are_named(name):
    with pytest.raises(ValueError, match="holds exactly .* but got 5"):
        CODES[name].encode(bytes(5), 1024)
    with pytest.raises(ValueError, match="multiple of 32 bytes, .* but got 130"):
        CODES[name].decode(np.ones(8 * 130))
    with pytest.raises(ValueError, match=r"shape is \(1025,\)"):
        CODES[name].decode(np.ones(1025))


def test_the_interleavers_strides_do_not_change():
    assert [interleaver.positions(8 * size)[0] + 1 for size in (128, 256, 1024, 16384)] == [789, 964, 3373, 50510]


@pytest.mark.parametrize("payload_bytes", [*range(128, 1025, 32), 4096, 16384])
def test_close_bits_lie_apart_in_time_and_on_different_subcarriers(payload_bytes):
    places = interleaver.positions(count := 8 * payload_bytes)
    np.testing.assert_array_equal(np.sort(places), np.arange(count))
    for lag in range(1, 9):
        gaps = np.abs(places[lag:] - places[:-lag])
        assert gaps.min() > count / 30 / lag
        assert all((gaps % subcarriers).all() for subcarriers in range(48, 53))
    for subcarriers in (48, 52):  # each meets more than one phase of the puncturing
        phases = np.argsort(places) % 4
        assert min(len(set(phases[first::subcarriers])) for first in range(subcarriers)) > 1


@pytest.mark.parametrize(("name", "share"), [("1/2", 0.25), ("3/4", 0.08)])
def test_a_dead_stretch_of_time_or_of_the_band_is_bridged(name, share, rng):
    data, index = rng.bytes(CODES[name].capacity(1024)), np.arange(8192)
    for period in (8192, 48, 52):
        assert CODES[name].decode(signs_of(name, data) * (index % period >= share * period)) == data


@pytest.mark.parametrize(
    ("name", "db", "data_bits", "frames"),
    [
        *[("1/2", -2.5, 200, 10), ("1/2", -1, 960, 20), ("1/2", 0, 8000, 100), ("1/2", 0.5, 200, 200)],
        *[("3/4", 0.3, 200, 10), ("3/4", 2, 960, 20), ("3/4", 2.7, 8000, 80), ("3/4", 3.3, 200, 200)],
    ],
)
def test_predicted_packet_errors_match_monte_carlo_within_a_fifth_of_a_db(name, db, data_bits, frames, rng):
    low, high = CODES[name].packet_error_rate(ber_at(db + np.array([0.2, -0.2])), data_bits)
    assert low < lost_share(name, ber_at(db), data_bits, frames, rng) < high


@pytest.mark.parametrize(
    ("name", "events", "dbs"),  # error events for each data bit, by their distance
    [
        ("1/2", {10: 11, 12: 38, 14: 193, 16: 1331, 18: 7275}, [1.8, 2.4, 3.0]),
        ("3/4", {5: 8 / 3, 6: 31 / 3, 7: 160 / 3, 8: 892 / 3, 9: 4512 / 3}, [4.6, 5.2, 5.8]),
    ],
)
def test_rare_packet_errors_follow_the_union_bound(name, events, dbs):
    for db in dbs:
        bound = 1000 * sum(count * ber_at(db + 10 * np.log10(distance)) for distance, count in events.items())
        low, high = CODES[name].packet_error_rate(ber_at(db + np.array([0.1, -0.1])), 1000)
        assert low < bound < high


@pytest.mark.parametrize("name", CODES)
def test_predictions_rise_from_nothing_lost_to_everything(name):
    rates = CODES[name].packet_error_rate(np.r_[0, np.geomspace(1e-300, 1e-3, 99), np.linspace(1e-3, 1, 999)], 200)
    assert (rates[0], rates[-1]) == (0, pytest.approx(1))
    assert np.all(np.diff(rates) >= 0)


def test_the_equivalent_error_rate_has_the_mean_mutual_information():
    def equivocation(ber):
        a = -ndtri(ber) / np.sqrt(1.25)
        return quad(lambda y: norm.pdf(y - a) * np.logaddexp(0, -2 * a * y), -10, 15, points=[0], epsabs=0)[0]

    mixtures = np.array([[0.5, 1e-3], [0.1, 0.01], [1e-6, 1e-9], [0.4, 0.45]])
    for mixture, flat in zip(mixtures, equivalent_ber(mixtures.T, 0)):
        assert equivocation(flat) == pytest.approx(np.mean([equivocation(ber) for ber in mixture]), rel=2e-3)
    assert equivalent_ber(np.array([[0, 0], [0.02, 0.02], [0.5, 0.9]]), 1) == pytest.approx([0, 0.02, 0.5])


@pytest.mark.parametrize(("name", "db"), [("1/2", 0.5), ("3/4", 4.5)])
def test_the_equivalent_error_rate_predicts_a_frequency_selective_channel(name, db, rng):
    response = 20 * np.log10(np.abs(np.fft.fft([0.8, 0.45j, -0.4], 48)))
    flat = equivalent_ber(ber_at(db + response + np.array([[0.4], [-0.4]])), 1)
    low, high = CODES[name].packet_error_rate(flat, 960)
    assert low < lost_share(name, ber_at(db + response), 960, 40, rng) < high


@coded
def test_the_equivalent_error_rate_is_unbiased_over_random_multipath(name, rng):
    dbs, misses = np.arange(-10, 25, 0.05), []
    for _ in range(20):
        response = 20 * np.log10(np.abs(np.fft.fft(gaussian(rng, 8) * np.exp(-np.arange(8) / 4), 48)))
        predicted = CODES[name].packet_error_rate(equivalent_ber(ber_at(dbs[:, None] + response), 1), 960)
        db = dbs[np.abs(predicted - 0.2).argmin()]
        misses.append(db - dbs[np.abs(predicted - lost_share(name, ber_at(db + response), 960, 8, rng)).argmin()])
    assert abs(np.mean(misses)) < 0.3
    assert np.std(misses) < 0.6


@pytest.mark.parametrize("bits", [1, 2, 3, 4])
@pytest.mark.parametrize("db", [-5, 5, 15])
def test_pams_error_rate_and_information_match_monte_carlo_through_the_mapper(bits, db, rng):
    snr = 10 ** (db / 10) * (4 ** (bits - 1) / 4 if db > 5 else 1)
    data = rng.integers(256, size=4000 * bits, dtype=np.uint8)
    received = to_levels(data, bits) + rng.standard_normal(32000) / np.sqrt(snr)
    levels = to_levels(np.packbits(labels := np.arange(32)[:, None] >> np.arange(bits) & 1), bits)
    decided = labels[np.abs(received[:, None] - levels).argmin(axis=1)]
    wrong = decided != np.unpackbits(data).reshape(-1, bits)
    llrs = demap(received, np.full(32000, 1 / snr), bits) * (2.0 * np.unpackbits(data) - 1)
    information = 1 - np.logaddexp(0, -llrs).reshape(-1, bits) / np.log(2)
    for samples, expected in (
        (wrong.mean(1), gaussian_ber(snr, bits)),
        (information.sum(1), bit_information(snr, bits)),
    ):
        assert samples.mean() == pytest.approx(expected, abs=4 * samples.std() / np.sqrt(32000))


@pytest.mark.parametrize("name", CODES)
@pytest.mark.parametrize("bits", [1, 2, 3, 4])
def test_a_bands_error_rate_rises_with_its_mean_harm(name, bits, rng):
    code = CODES[name]
    assert np.all(np.diff(code.harm(np.r_[0, np.geomspace(1e-200, 0.5, 3000), 1], bits)) >= 0)
    bands = 0.4 * rng.random((200, 3)) ** 4
    order = code.harm(bands, bits).mean(axis=1).argsort()
    assert np.all(np.diff(code.across_band(bands, bits)[order]) > 0)


@any_code
@pytest.mark.parametrize("bits", [1, 2, 3, 4])
@pytest.mark.parametrize("taps", [[1], [0.8, 0.45j, -0.4]], ids=["flat", "selective"])
def test_packet_errors_under_pam_match_monte_carlo_through_the_mapper(name, bits, taps, rng):
    code = CODES[name]
    snrs = 10 ** (np.arange(-3, 35, 0.1)[:, None] / 10) * np.abs(np.fft.fft(taps, 48)) ** 2
    predicted = code.packet_error_rate(code.across_band(gaussian_ber(snrs, bits), bits), 1024)
    point = np.abs(predicted - 0.2).argmin()
    variances = np.resize(1 / snrs[point], 8192)
    data = rng.bytes(code.capacity(1024 * bits))
    levels = to_levels(np.frombuffer(code.encode(data, 1024 * bits), np.uint8), bits)
    received = levels + np.sqrt(variances) * rng.standard_normal((32 // bits, 8192))
    wrong = np.array([bits_of(code.decode(demap(row, variances, bits))) for row in received]) != bits_of(data)
    lost = wrong[:, : len(data) // 128 * 1024].reshape(-1, 1024).any(axis=1).mean()
    tenths = 3 if name.startswith("ldpc") else 6  # of a dB
    standard_error = np.sqrt(0.2 * 0.8 / 128)  # every case has at least 128 packets
    assert predicted[point + tenths] - standard_error < lost < predicted[point - tenths] + standard_error
    assert lost > 0


@pytest.mark.parametrize("residue", [0, 0.3, 0.7])
def test_soft_values_follow_the_exact_likelihood_ratio(residue):
    y, ones, noise = np.repeat(np.linspace(-2, 2, 256), 17).astype(np.complex64), np.ones(256, complex), 0.1
    weights = weigh_residue(np.array([[1], [residue + 2j]]), np.array([1, 1]), 0, 1 + 0j, noise)
    symbols, variances, data = equalise(y, ones, ones, 0 * ones, 1 + 0j, weights)
    one, zero = (logsumexp(-((data.real - bit + np.array([[residue], [-residue]])) ** 2) / noise, 0) for bit in (1, -1))
    np.testing.assert_allclose(demap(symbols, variances, 1), one - zero, atol=0.015 * (one - zero)[-1])


def test_allowing_for_a_growing_residue_saves_packets_and_changes_no_decision(rng):
    waveform, code, lost = SingleCarrier(LinkSettings(2)), CODES["1/2"], np.zeros(2)
    assembler, receiver, U = waveform.assembler(peak=4), waveform.receiver(0), np.array([[1, 0], [0, 1.5j]])
    for n in range(10):
        data, fields = rng.bytes(512), Header(1, n, 2, streams_of([0, 1]), (0.0, 0.0), False)
        frame = assembler.assemble(fields, U, [code.encode(data, 1024), rng.bytes(1024)]) / assembler.level
        frame = frame[0] + frame[1] * np.exp(1j * np.linspace(0, 1, frame.shape[1]))  # it turns onto the real axis
        samples = (np.pad(frame, 320) + 0.4 * gaussian(rng, len(frame) + 640)).astype(np.complex64)
        (payload,) = [event for event in receiver.push(samples) if isinstance(event, Payload)]
        plain = payload.symbols.real * (1 - 2.0 * np.unpackbits(fields.whitening(0, waveform.payload_bytes)))
        np.testing.assert_array_equal(payload.llrs > 0, plain > 0)
        for column, soft in enumerate((payload.llrs, plain)):
            lost[column] += (bits_of(code.decode(soft)) != bits_of(data)).reshape(-1, 256).any(axis=1).sum()
    assert lost[0] < lost[1] / 2
