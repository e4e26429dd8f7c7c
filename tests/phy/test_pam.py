"""PAM through both waveforms: the losses against a genie, the LLRs, and headers from a later release."""

import binascii

import numpy as np
import pytest
from gnuradio.mpe.mac import packets
from gnuradio.mpe.mac.rx.listener import Listener
from gnuradio.mpe.monitor import diagnosis
from gnuradio.mpe.phy import header, mapping
from gnuradio.mpe.phy.coding.codes import CODES
from gnuradio.mpe.phy.decisions import soft_decide
from gnuradio.mpe.phy.waveform import BadHeader, Head, Payload
from gnuradio.mpe.phy.waveforms import make_waveform
from gnuradio.mpe.settings import LinkSettings
from gnuradio.mpe.streams import Stream, streams_of
from phy.pam_link import errors_over_expected, genie_information, information, jitter, loss_db, receive, swell
from scipy.special import softmax
from support import gaussian

both = pytest.mark.parametrize("name", ["single-carrier", "ofdm"])


def hear(waveform, user, samples, rng, noise=1e-3):
    samples = np.pad(samples, 2048)
    receiver = waveform.receiver(user)
    return receiver, list(receiver.push((samples + noise * gaussian(rng, len(samples))).astype(np.complex64)))


@pytest.mark.parametrize("bits", [2, 3, 4])
@pytest.mark.parametrize("deviation", [0.02, 0.1, 0.21, 0.3, 0.6, 2.0])
def test_soft_decisions_match_brute_force(bits, deviation):
    levels = np.arange(1 - 2**bits, 2**bits, 2) * mapping.amplitudes(bits)[-1]
    symbols = np.linspace(-1, 1, 301, dtype=np.float32) * np.float32(levels[-1] + 2 * deviation)
    odds = softmax(-((symbols[:, None] - levels) ** 2) / (2 * deviation**2), axis=1)
    means, doubts = np.empty((2, len(symbols)), np.float32)
    soft_decide(symbols, np.full_like(symbols, deviation**2), bits, means, doubts)
    np.testing.assert_allclose(means, odds @ levels, atol=0.1 * deviation)
    np.testing.assert_allclose(doubts, odds @ levels**2 - (odds @ levels) ** 2, atol=0.1 * deviation**2)


@both
@pytest.mark.parametrize(("bits", "snr_db"), [(1, 6), (2, 7), (2, 12.5), (3, 11), (3, 18), (4, 14.5), (4, 23.5)])
def test_llrs_are_true_and_nearly_as_good_as_a_genies(name, bits, snr_db, rng):
    llrs, sent, variance = receive(name, bits, snr_db, rng, frames=12)
    assert loss_db(llrs, sent, bits, variance) < (0.45 if name == "ofdm" else 0.15)
    chance = 3 / np.sqrt(np.sum((llrs > 0) != sent))
    bias = (
        0.03 if name != "ofdm" else 0.06 if bits > 1 else 0.12
    )  # OFDM errs towards doubt: see docs/reference/frame.md
    assert errors_over_expected(llrs, sent) == pytest.approx(1, abs=bias + chance)


@both
def test_16_pam_is_followed_through_phase_noise_and_a_changing_gain(name, rng):
    def spoil(samples):
        return jitter(rng, 3, 10_000)(samples) * (1 + 0.1 * np.sin(np.arange(len(samples)) / 1e4))

    llrs, sent, variance = receive(name, 4, 23.5, rng, spoil=spoil)
    assert loss_db(llrs, sent, 4, variance) < 0.7
    assert errors_over_expected(llrs, sent) == pytest.approx(1, abs=0.1)


def test_each_subcarriers_own_change_is_followed(rng):
    llrs, sent, variance = receive("ofdm", 4, 18, rng, spoil=swell(70_000))
    assert loss_db(llrs, sent, 4, variance) < 1


@both
def test_a_burst_spoils_little_more_than_the_symbols_that_it_hits(name, rng):
    def spoil(samples):
        samples[9000:9200] += 20 * gaussian(rng, 200)
        return samples

    llrs, sent, _ = receive(name, 4, 30, rng, frames=1, spoil=spoil)
    wrong = (llrs > 0) != sent
    assert 0 < wrong.mean() < 0.03
    assert np.mean(np.abs(llrs[wrong]) > 8) < 0.02


@both
@pytest.mark.parametrize("after", [0.0, 1e30, np.nan])
def test_llrs_stay_finite_when_the_signal_ends_inside_a_payload(name, after, rng):
    def spoil(samples):
        samples[9000:] = after
        return samples

    assert np.isfinite(receive(name, 4, 100, rng, frames=1, spoil=spoil)[0]).all()


@both
@pytest.mark.parametrize("bits", [[4] * 8, [3, 1, 4, 2, 1, 3, 4, 4], [4] * 16])
def test_every_slot_carries_its_own_bits_and_code_to_the_counts(name, bits, rng):
    M = len(bits) // 2
    waveform = make_waveform(LinkSettings(M, payload_bytes=256, waveform=name))
    codes = ["none", "3/4"] * M
    users = streams_of(np.repeat(range(M), 2))
    streams = tuple(stream._replace(bits=b, code=code) for stream, b, code in zip(users, bits, codes))
    sizes = [CODES[code].capacity(256 * b) for b, code in zip(bits, codes)]
    payloads = [CODES[code].encode(packets.pattern(size), 256 * b) for b, code, size in zip(bits, codes, sizes)]
    beams = np.linalg.qr(gaussian(rng, M, M))[0]
    U = np.kron(beams, [1, 1j]) / np.sqrt(2 * M)
    frame = waveform.assembler().assemble(header.Header(0, 0, 0, streams, (0.0,) * 2 * M, True, 3), U, payloads)
    assert np.abs(frame).max() < 1
    for user in range(M):
        listener = Listener(user, 1e6)
        head, *parts = hear(waveform, user, beams[:, user].conj() @ frame, rng, noise=1e-4)[1]
        listener.on_head(head)
        for part in parts:
            listener.on_payload(part)
        own = slice(2 * user, 2 * user + 2)
        assert listener.counts["bits"] == 8 * 256 * sum(bits[own])
        assert listener.counts["packets"] == sum(size // 128 for size in sizes[own])
        assert listener.counts["errors"] == listener.counts["packet_errors"] == 0


@both
def test_a_bpsk_eye_is_kept_open_without_a_forwarded_tap(name, rng):
    gains = np.array([1, 0.85 + 0.6j, 0.01 + 0.45j, -0.01 + 0.45j])
    pairs = np.array([gains.real, gains.imag])
    after_mmse = np.linalg.solve(pairs @ pairs.T, pairs[:, 0]) @ pairs
    assert np.abs(after_mmse[1:]).sum() > after_mmse[0]  # its eye is closed, and the real axis's is open
    waveform = make_waveform(LinkSettings(2, waveform=name))
    payloads = [rng.bytes(1024) for _ in gains]
    fields = header.Header(0, 0, 0, streams_of(range(4)), (0.0,) * 4, False, 3)
    frame = waveform.assembler().assemble(fields, np.array([gains, 0 * gains]) / 3, payloads)
    assert np.packbits(hear(waveform, 0, frame[0], rng)[1][1].llrs > 0).tobytes() == payloads[0]


@both
@pytest.mark.parametrize(
    ("place", "byte", "key", "words"),
    [
        (0, 0x40, "unknown_version", "are of version 4"),
        (10, 9 << 2, "unknown_code", "name code number 9"),
        (10, 1, "unknown_spare_bits", "set a spare bit"),
        (0, 0x38, "unknown_spare_bits", "set a spare bit"),
    ],
)
def test_a_later_releases_header_is_named_and_delivers_nothing(name, place, byte, key, words, rng, monkeypatch):
    waveform = make_waveform(LinkSettings(2, payload_bytes=128, waveform=name))
    fields = header.Header(0, 0, 0, (Stream(0),), (0.0,), False, 3)
    U = np.array([[0.5], [0.5j]])
    known = waveform.assembler().assemble(fields, U, [bytes(128)])[0]
    assert [type(event) for event in hear(waveform, 0, known, rng)[1]] == [Head, Payload]
    body = bytearray(header.pack(fields, 4, 128)[:-2])
    body[place] = byte
    later = bytes(body) + binascii.crc_hqx(body, 0xFFFF ^ 128).to_bytes(2, "big")
    monkeypatch.setattr(header, "pack", lambda *_: later)
    receiver, events = hear(waveform, 0, waveform.assembler().assemble(fields, U, [bytes(128)])[0], rng)
    assert [type(event) for event in events] == [BadHeader]
    assert key in receiver.findings()
    assert words in diagnosis.why_nothing_heard({"bad_headers": 1, **receiver.findings()})


@pytest.mark.parametrize(("bits", "snr_db"), [(2, 12), (4, 20), (4, 28)])
def test_llrs_are_true_where_subcarriers_differ_in_gain_and_in_interference(bits, snr_db, rng):
    waveform = make_waveform(LinkSettings(2, waveform="ofdm"))
    assembler = waveform.assembler(peak=3)
    gains = np.tile(np.array([1, 0.7j, 0.7j, 0.7j]), (48, 1))
    gains[::3, 1:] += 0.1 * gaussian(rng, 16, 3)
    gains *= gaussian(rng, 48, 1)
    U = np.stack([gains, 0 * gains], axis=1) / 4
    noise = 10 ** (-snr_db / 10)
    pairs = np.stack([gains.real, gains.imag], axis=1)
    rest = pairs[..., 1:] @ pairs[..., 1:].transpose(0, 2, 1) + noise * np.eye(2)
    variances = 1 / np.einsum("ni,ni->n", pairs[..., 0], np.linalg.solve(rest, pairs[..., :1])[..., 0])
    payloads = [[rng.bytes(1024 * bits) for _ in range(4)] for _ in range(6)]
    fields = header.Header(0, 0, 0, streams_of(range(4), bits), (0.0,) * 4, False, 3)
    samples = np.hstack([assembler.assemble(fields, U, each)[0] for each in payloads]) * 4 / assembler.level
    events = hear(waveform, 0, samples, rng, np.sqrt(2 * noise))[1]
    llrs = np.concatenate([event.llrs for event in events if isinstance(event, Payload)])
    sent = np.unpackbits(np.frombuffer(b"".join(each[0] for each in payloads), np.uint8))
    assert errors_over_expected(llrs, sent) == pytest.approx(1, abs=0.08)
    assert information(llrs, sent) > np.mean([genie_information(bits, 10**0.08 * each) for each in variances])
