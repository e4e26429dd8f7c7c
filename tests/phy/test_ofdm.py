"""The OFDM frame against its specification, and its receiver against channels made here."""

import hashlib
import math

import numpy as np
import pytest
from gnuradio.mpe.phy import header
from gnuradio.mpe.phy.coding import convolutional
from gnuradio.mpe.phy.waveform import BadHeader, Head, Payload
from gnuradio.mpe.phy.waveforms import make_waveform
from gnuradio.mpe.precoding import error_probability
from gnuradio.mpe.precoding.band import precode_band
from gnuradio.mpe.settings import LinkSettings
from gnuradio.mpe.streams import streams_of
from hypothesis import given, settings
from hypothesis import strategies as st
from phy.test_impairments import detune
from support import ROOT, data_subcarriers, echoes, gaussian, response


def ofdm(M=2, B=1024, N=64, P=16):
    return make_waveform(LinkSettings(M, payload_bytes=B, waveform="ofdm", subcarriers=N, prefix=P))


def fields_for(K, sequence=0):
    return header.Header(3, sequence, 0, streams_of(range(K)), (0.0,) * K, False)


def by_the_specification(M, B, N, P, U, payloads):
    """docs/reference/ofdm-frame.md, one cell at a time."""

    def random(label, count):
        return list(hashlib.shake_128(f"gr-mpe/1 {label}".encode()).digest(count))

    def used(size):
        return [k for k in range(-13 * size // 32, 13 * size // 32 + 1) if k]

    def symbol(cells, size, prefix):
        tones = np.exp(2j * np.pi * np.outer(used(size), np.arange(-prefix, size)) / size)
        return np.transpose(cells) @ tones / math.sqrt(size)

    beams = np.exp(2j * np.pi * np.outer(range(M), range(M)) / M) / math.sqrt(M)
    repeat = symbol([1j ** (b & 3) * beams[n % M] for n, b in enumerate(random("ofdm 1 preamble", 26))], 32, 0)
    parts = [sign * repeat for sign in np.cumprod([1, 1, 1, 1, -1, -1, -1, 1, -1, -1, 1, -1])]
    coded, K, D = convolutional.encode(header.pack(fields_for(len(payloads)), 2 * M, B)), len(payloads), 3 * N // 4
    stride = next(s for s in range(int(0.382 * D), 999) if math.gcd(s, D) == 1)
    ends = np.cumsum([max(2 * M, 4), M * math.ceil(max(3, M) * len(coded) / D / M), 16, math.ceil(8 * B / D)])
    chips, flips, slots = (random(f"ofdm 1 {N} {P} {name}", ends[3] * N) for name in ("cells", "pilots", "slots"))
    whitened = [zip(data + bytes(N), random(f"payload 3 0 {k}", B + N)) for k, data in enumerate(payloads)]
    bits = np.unpackbits(np.array([[a ^ b for a, b in row] for row in whitened], np.uint8), axis=1).astype(int)
    for t in range(ends[3]):
        cells, d = [], 0
        for n, subcarrier in enumerate(used(N)):
            cell = 1j ** (chips[t * len(used(N)) + n] & 3) * beams[(t + n) % M]
            if abs(subcarrier) % 13 != 7:
                if t >= ends[2]:
                    cell = U[d] @ (2 * bits[:, (t - ends[2]) * D + d] - 1)
                elif (p := int(t - ends[1])) >= 0:
                    cell = U[d] @ [
                        2 * (((k & p).bit_count() ^ flips[p * D + d] ^ slots[k * D + d]) & 1) - 1 for k in range(K)
                    ]
                elif t >= ends[0]:
                    (j,) = (j for j in range(D) if j * stride % D == d)
                    cell = cell * coded[((t - ends[0]) // M * D + j) % len(coded)]
                d += 1
            cells.append(cell)
        parts.append(symbol(cells, N, P))
    x = np.pad(np.hstack(parts), ((0, 0), (0, 32))) * 0.98 / (2.5 * math.sqrt(13 / 8 / M))
    return x / np.maximum(np.abs(x) / 0.98, 1)


@pytest.mark.parametrize(("M", "K", "N", "P"), [(2, 4, 64, 16), (3, 5, 96, 9), (1, 1, 32, 4), (4, 2, 32, 8)])
def test_the_samples_are_those_of_the_specification(M, K, N, P, rng):
    U, payloads = np.exp(2j * np.pi * rng.random((3 * N // 4, M, K))) / math.sqrt(M * K), [rng.bytes(128)] * K
    sent = ofdm(M, 128, N, P).assembler().assemble(fields_for(K), U, payloads)
    np.testing.assert_allclose(sent, by_the_specification(M, 128, N, P, U, payloads), atol=1e-5)


def test_version_1_is_sent_as_stored_and_the_stored_frame_decodes(rng):
    stored, waveform = np.load(ROOT / "tests/released/samples/ofdm_frame.npz"), ofdm(2, 128)
    payloads = [row.tobytes() for row in stored["payloads"]]
    sent = waveform.assembler().assemble(fields_for(4), stored["U"], payloads)
    np.testing.assert_allclose(sent.view(np.float32) * 2**15, stored["parts"], atol=0.6)
    for user, payload in enumerate(payloads):
        y = through(stored["taps"][:, user], np.pad((stored["parts"] / 2**15).view(complex), ((0, 0), (300, 2000))))
        (found,) = hear(waveform.receiver(user), y + 0.01 * gaussian(rng, len(y)), Payload)
        assert np.packbits(found.llrs > 0).tobytes() == payload


def through(taps, x):
    return sum(np.convolve(row, own) for row, own in zip(x, taps.T))


def hear(receiver, samples, kind):
    return [event for event in receiver.push(samples.astype(np.complex64)) if isinstance(event, kind)]


@pytest.mark.parametrize(("M", "P"), [(1, 16), (2, 16), (4, 16), (1, 4)])
def test_the_smallest_fft_finds_a_frame_wherever_it_begins(M, P, rng):
    waveform = ofdm(M, 128, 32, P)
    frame = waveform.assembler().assemble(fields_for(1), np.eye(M, 1), [bytes(128)]).sum(axis=0)
    spectrum = np.fft.fft(np.pad(frame, (500, 2000)))
    for delay in np.arange(0, 8, 0.25):
        y = np.fft.ifft(spectrum * np.exp(-2j * np.pi * np.fft.fftfreq(len(spectrum)) * delay))
        (payload,) = hear(waveform.receiver(0), y + 0.004 * gaussian(rng, len(y)), Payload)
        assert np.all(payload.llrs < 0)


@pytest.mark.parametrize("linewidth", [0, 1e-6])
def test_near_users_hear_through_the_loud_streams_of_far_ones(linewidth, rng):
    """The design leaves their eyes barely open, and the MMSE tap alone errs on up to a quarter of the bits."""
    draws = np.random.default_rng(0).normal(size=(2, 6, 4, 2))
    H = (draws[0, 1] + 1j * draws[1, 1]) / math.sqrt(2) * np.array([[100], [100], [3.16], [3.16]])
    waveform = ofdm()
    assembler = waveform.assembler()
    U = precode_band(np.tile(H, (48, 1, 1)), 1.0).U
    sent = [assembler.assemble(fields_for(4, n), U, [bytes(1024)] * 4) for n in range(4)]
    x = np.pad(np.hstack(sent) / assembler.level, ((0, 0), (777, 2000)))
    walk = np.exp(1j * np.cumsum(rng.normal(0, math.sqrt(2 * math.pi * linewidth), x.shape[1])))
    for user in (0, 1):
        payloads = hear(waveform.receiver(user), H[user] @ x * walk + gaussian(rng, len(walk)), Payload)
        assert len(payloads) == 4
        assert np.mean([payload.llrs > 0 for payload in payloads]) < (1e-3 if linewidth else 3e-4)


class Air:
    """Frames for 2M users in a room with echoes, as user 0 gets them before any impairment."""

    def __init__(self, rng, waveform, snr, frames=2, spread=2.0):
        self.waveform, self.noise, self._rng, M = waveform, 10 ** (-snr / 10), rng, waveform.antennas
        self.taps = echoes(rng, 2 * M, M, spread)
        self.taps[:, 0] *= math.sqrt(M) / np.linalg.norm(self.taps[:, 0])
        self.H, assembler = response(self.taps, waveform.fft_size), waveform.assembler()
        self.design = precode_band(self.H, self.noise)
        data = [[rng.bytes(waveform.payload_bytes) for _ in range(2 * M)] for _ in range(frames)]
        sent = [assembler.assemble(fields_for(2 * M, n), self.design.U, row) for n, row in enumerate(data)]
        self.bits = np.array([np.unpackbits(np.frombuffer(row[0], np.uint8)) for row in data])
        self.clean = through(self.taps[:, 0], np.pad(np.hstack(sent) / assembler.level, ((0, 0), (777, 2000))))

    def noisy(self, samples=None):
        samples = self.clean if samples is None else samples
        return samples + math.sqrt(self.noise) * gaussian(self._rng, len(samples))

    def llrs(self, samples):
        """Return the LLRs, turned so that a right one is above 0."""
        soft = np.array([payload.llrs for payload in hear(self.waveform.receiver(0), samples, Payload)])
        assert soft.shape == self.bits.shape
        return soft * (2.0 * self.bits - 1)

    def ber_with_perfect_taps(self, loss_db):
        noise = self.noise * 10 ** (loss_db / 10)
        return error_probability(self.H, self.design.U, self.design.taps, noise)[:, 0].mean()


@pytest.mark.parametrize(
    ("sizes", "carrier", "ppm"),
    [
        ((4, 1024), 0.12, 100), ((2, 1024), -0.12, -5), ((2, 16384), 0.03, -100), ((1, 1024, 32, 12), 0.07, 40),
        ((3, 4096, 256, 32), -0.051, 20),
    ],
)  # fmt: skip
def test_large_offsets_and_phase_noise_cost_under_half_a_decibel(sizes, carrier, ppm, rng):
    air = Air(rng, ofdm(*sizes), 8, frames=1 + 4096 // sizes[1])
    walk = np.cumsum(rng.normal(size=len(air.clean))) * math.sqrt(2 * np.pi * 1e-7)  # 1 Hz wide at 10 MS/s
    samples = 1e-4 * (air.noisy(detune(air.clean, carrier, ppm) * np.exp(1j * walk)) + 3)
    assert air.ber_with_perfect_taps(-0.3) < np.mean(air.llrs(samples) < 0) < air.ber_with_perfect_taps(0.5)
    heads = hear(air.waveform.receiver(0), samples, Head)
    assert heads[-1].frequency == pytest.approx(carrier, abs=5e-5)
    assert len(heads) == 1 or heads[-1].clock_offset == pytest.approx(1e-6 * ppm, abs=5e-6)


def alone(waveform, h, snr, rng, frames=4, carrier=0.012):
    """Return what a lone user on a flat channel makes of frames of zeros."""
    assembler, U = waveform.assembler(), h.conj()[:, None] / np.linalg.norm(h)
    sent = [assembler.assemble(fields_for(1, n), U, [bytes(waveform.payload_bytes)]) for n in range(frames)]
    y = detune(np.pad(h @ np.hstack(sent) / assembler.level, 3000), carrier, 0)
    return hear(waveform.receiver(0), y + 10 ** (-snr / 20) * gaussian(rng, len(y)), object)


@pytest.mark.parametrize("M", range(2, 9))
def test_a_user_who_hears_one_beam_alone_decodes_every_header(M, rng):
    waveform = ofdm(M, 128)
    for beam in math.sqrt(M) * waveform.beams.T.conj():
        assert [type(event) for event in alone(waveform, beam, 8, rng, frames=2)] == [Head, Payload] * 2


@pytest.mark.parametrize(("M", "N"), [(4, 1024), (8, 1024), (8, 480)])
def test_long_symbols_do_not_alias_the_carrier(M, N, rng):
    events = alone(ofdm(M, 128, N, N // 4), np.exp(2j * np.pi * rng.random(M)), 6, rng, frames=10)
    assert [np.mean(event.llrs > 0) < 0.01 for event in events if isinstance(event, Payload)] == [True] * 10


def test_a_clean_strong_signal_names_no_interferer(rng):
    events = alone(ofdm(), np.array([1, 1j]) * [1, 0.8], 40, rng, frames=12)
    assert [event.band.noisy_subcarriers for event in events if isinstance(event, Head)][2:] == [0] * 10


def test_soft_bits_give_the_odds_of_an_error_within_a_factor_of_one_and_a_half(rng):
    air = Air(rng, ofdm(), 5, frames=8)
    soft = air.llrs(air.noisy())
    for low, high in (0, 0.8), (0.8, 1.8), (1.8, 3):
        chosen = soft[(low < np.abs(soft)) & (np.abs(soft) < high)]
        assert 1 / 1.5 < np.mean(chosen < 0) / np.mean(1 / (1 + np.exp(np.abs(chosen)))) < 1.5


def test_reports_keep_the_antennas_relation_state_their_error_and_line_up(rng):
    air = Air(rng, ofdm(4, 128), 10, frames=12)
    heads = hear(air.waveform.receiver(0), air.noisy(detune(air.clean, 0.01, 60)), Head)
    frequencies, truth = data_subcarriers(64) / 64, air.H[:, 0]
    shifts = np.exp(2j * np.pi * np.outer(np.arange(-16, 16, 0.005), frequencies))
    delays, errors = [], []
    for head in heads:
        channel = response(head.band.taps, 64)  # the report alone, which may differ by one delay and one phase
        fits = shifts @ np.sum(channel * truth.conj(), axis=1)
        delays.append(best := np.argmax(np.abs(fits)))
        errors.append(
            np.mean(np.abs(channel * (shifts[best] / np.exp(1j * np.angle(fits[best])))[:, None] - truth) ** 2)
        )
    assert np.mean(errors) == pytest.approx(np.mean([head.estimate_error for head in heads]), rel=0.2)
    assert np.mean(errors) < 0.1 * air.noise
    assert 0.005 * np.ptp(delays) < 0.1  # samples, while the frames slip by 3.6
    assert heads[-1].noise == pytest.approx(air.noise, rel=0.1)
    assert max(head.band.noisy_subcarriers for head in heads) == 0


def test_a_narrowband_interferer_is_named_and_its_bits_are_not_trusted(rng):
    air = Air(rng, ofdm(), 20)
    phases = np.cumsum(2 * np.pi * 12.1 / 64 + 0.1 * rng.standard_normal(len(air.clean)))  # too unsteady to cancel
    samples = air.noisy() + 0.7 * np.exp(1j * phases)
    soft = air.llrs(samples)
    assert 0.002 < np.mean(soft < 0) < 0.05
    assert -soft[soft < 0].mean() < 0.1 * soft[soft > 0].mean()
    assert all(1 <= head.band.noisy_subcarriers < 16 for head in hear(air.waveform.receiver(0), samples, Head))


def test_a_dead_subcarrier_gives_erasures(rng):
    waveform, U, data = ofdm(1), np.ones((48, 1, 1), complex), rng.bytes(1024)
    U[30] = 0
    x = np.pad(waveform.assembler().assemble(fields_for(1), U, [data])[0], 2000)
    (payload,) = hear(waveform.receiver(0), x + 0.03 * gaussian(rng, len(x)), Payload)
    soft = payload.llrs * (2.0 * np.unpackbits(np.frombuffer(data, np.uint8)) - 1)
    assert np.abs(soft[30::48]).mean() < 1 < 6 < np.delete(soft, np.s_[30::48]).min()


@pytest.mark.parametrize(
    "other",
    [ofdm(N=128), ofdm(P=15), ofdm(M=4), ofdm(B=992), make_waveform(LinkSettings(2))],
    ids=["N", "P", "M", "B", "waveform"],
)
def test_ends_that_disagree_count_bad_headers_and_decode_nothing(other, rng):
    frame = other.assembler().assemble(fields_for(1), np.full((other.antennas, 1), 0.5j), [bytes(other.payload_bytes)])
    x = np.pad(np.tile(frame[0], 3), 3000)
    events = hear(ofdm().receiver(0), x + 0.01 * gaussian(rng, len(x)), object)
    assert [type(event) for event in events] == [BadHeader] * 3


def test_noise_a_tone_and_silence_give_no_event(rng):
    tone = np.exp(0.3j * np.arange(100_000))
    assert hear(ofdm().receiver(0), np.r_[gaussian(rng, 400_000), np.zeros(9000), tone], object) == []


@pytest.fixture(scope="module")
def short():
    air = Air(np.random.default_rng(2), ofdm(2, 128), 25, frames=6)
    return air, air.noisy(detune(air.clean, 0.02, 30)).astype(np.complex64)


@settings(max_examples=15)
@given(st.lists(st.integers(0, 30_000), max_size=30))
def test_how_the_samples_are_cut_up_changes_nothing(short, cuts):
    (air, samples), receiver = short, short[0].waveform.receiver(0)
    found = [payload.llrs for piece in np.split(samples, sorted(cuts)) for payload in hear(receiver, piece, Payload)]
    np.testing.assert_allclose(found * (2.0 * air.bits - 1), air.llrs(samples), rtol=1e-3, atol=1e-3)


@given(st.integers(0, 9000), st.integers(1, 3000), st.sampled_from([0, np.nan, 1e17, -1e-30j, 30]))
def test_the_receiver_recovers_from_any_damage(short, first, length, value):
    air, samples = short[0], short[1].copy()
    samples[first : first + length] = value
    payloads = hear(air.waveform.receiver(0), samples, Payload)
    assert all(np.isfinite(payload.llrs).all() for payload in payloads)
    assert np.mean((payloads[-1].llrs > 0) != air.bits[-1]) < 0.02  # an impulse may linger in the DC on one subcarrier


@pytest.mark.parametrize(("peak", "shares"), [(1.0, (0.25,) * 4), (1.2, (0.85, 0.05, 0.05, 0.05))])
def test_clipping_is_as_stated_and_one_factor_backs_off_every_antenna(peak, shares, rng):
    waveform, payloads = ofdm(4, 8192), [rng.bytes(8192) for _ in range(8)]
    U = np.exp(2j * np.pi * rng.random((48, 4, 8))) * np.sqrt(np.divide(shares, 8))[:, None]
    assembler, roomy = waveform.assembler(peak), waveform.assembler(4)
    sent, unclipped = (
        each.assemble(fields_for(8), U, payloads)[:, 3000:-32] / each.level for each in (assembler, roomy)
    )
    stated, scale = assembler.clipping(U), assembler.back_off(U)
    assert np.abs(sent).max() * assembler.level < 0.98001
    assert np.mean(np.abs(sent) * assembler.level > 0.9799) == pytest.approx(stated.rate, rel=0.15)
    assert np.mean(np.abs(sent - unclipped) ** 2) == pytest.approx(stated.distortion.mean(), rel=0.25)
    assert (scale < 1) == (max(shares) > 0.5)
    powers = 48 / 64 * scale**2 * np.array(shares) + 1 / 64
    assert np.mean(np.abs(unclipped) ** 2, axis=1) == pytest.approx(powers, rel=0.03)


@pytest.mark.parametrize(
    ("sizes", "name"), [({"N": 48}, "multiple of 32"), ({"N": 2048}, "subcarriers"), ({"P": 33}, "prefix")]
)
def test_a_bad_size_is_named(sizes, name):
    with pytest.raises(ValueError, match=name):
        ofdm(**sizes)
