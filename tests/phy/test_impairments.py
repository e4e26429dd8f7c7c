"""The single-carrier receiver with cheap oscillators, carrier leakage and fading."""

import numpy as np
import pytest
import scipy.signal
from gnuradio.mpe.phy.header import Header
from gnuradio.mpe.phy.single_carrier.waveform import SingleCarrier
from gnuradio.mpe.phy.waveform import Head, Payload
from gnuradio.mpe.settings import LinkSettings
from gnuradio.mpe.streams import streams_of
from support import gaussian

QUARTER_TURN = np.array([[1, 1j], [1, 1j]]) / 2  # two users on one beam
# To a user with the channel [1, 0], three other streams lie on the imaginary axis.
CROWDED = np.array([[1, 0.6j, -0.5j, 0.4j], [0.2, 0.5, 0.5j, -0.6]])


def send(rng, waveform, U, gaps):
    """Return the samples of a frame after each gap, user 0's bits in each frame, and where each frame starts."""
    assembler, users = waveform.assembler(peak=4), tuple(range(U.shape[1]))
    parts, bits = [], []
    for n, gap in enumerate(gaps):
        data = [rng.bytes(waveform.payload_bytes) for _ in users]
        frame = assembler.assemble(
            Header(1, n, 2, streams_of(users), (0.0,) * len(users), False), U.astype(complex), data
        )
        parts.append(np.pad(frame / assembler.level, ((0, 0), (gap * waveform.grid, 0))))
        bits.append(np.unpackbits(np.frombuffer(data[0], np.uint8)))
    starts = np.cumsum([part.shape[1] for part in parts]) - waveform.samples
    return np.pad(np.hstack(parts), ((0, 0), (0, 100 * waveform.grid))), np.array(bits), starts


def detune(samples, carrier, ppm=0.0):
    """Resample exactly, by summing the Fourier series at the receiver's instants, and shift by cycles per sample."""
    count, ratio = len(samples), 1 / (1 + 1e-6 * ppm)
    if ppm:
        spectrum = np.fft.fftshift(np.fft.fft(samples))
        samples = scipy.signal.zoom_fft(spectrum.conj(), [0, ratio], count, fs=1).conj() / count
        carrier -= count // 2 * ratio / count
    return samples * np.exp(2j * np.pi * carrier * np.arange(count))


def hear(receiver, samples, kind=Payload):
    return [event for event in receiver.push(samples.astype(np.complex64)) if isinstance(event, kind)]


def noise_in(payloads, bits):
    """Return the variance of the LLRs over their squared mean, in dB."""
    llrs = np.array([payload.llrs for payload in payloads])
    assert llrs.shape == bits.shape
    right = llrs * (2.0 * bits - 1)
    return 10 * np.log10(np.mean((right / right.mean(axis=1, keepdims=True) - 1) ** 2))


@pytest.mark.parametrize("carrier", [-0.12, 0.049, 0.1])
@pytest.mark.parametrize(("antennas", "step"), [(1, 16), (2, 2), (3, 5), (4, 2), (4, 16), (8, 2), (8, 4)])
def test_a_large_carrier_offset_is_found_and_the_antennas_keep_their_order(antennas, step, carrier, rng):
    waveform, h = (
        SingleCarrier(LinkSettings(antennas, payload_bytes=128, samples_per_symbol=step)),
        gaussian(rng, antennas),
    )
    h *= np.sqrt(antennas) / np.linalg.norm(h)  # the beams arrive with a mean power of 1
    x, _, _ = send(rng, waveform, h.conj()[:, None] / antennas, [9, 0, 3, 0])
    heads = hear(waveform.receiver(0), detune(h @ x, carrier) + 0.5 * gaussian(rng, x.shape[1]), Head)
    assert [head.frequency for head in heads] == pytest.approx([carrier] * 4, abs=1e-3 / step)
    assert min(abs(np.vdot(h, head.channel)) for head in heads) > 0.85 * antennas


@pytest.mark.parametrize(("payload_bytes", "ppm"), [(128, 100), (1024, -100), (4096, 30), (16384, 100), (16384, -100)])
def test_cheap_oscillators_cost_under_half_a_db_from_the_first_frame(payload_bytes, ppm, rng):
    waveform = SingleCarrier(LinkSettings(2, payload_bytes=payload_bytes))
    x, bits, _ = send(rng, waveform, CROWDED, [5, 0, 701, 2])
    noise = 0.45 * gaussian(rng, x.shape[1])
    payloads = hear(waveform.receiver(0), detune(x[0], -np.sign(ppm) * 0.1, ppm) + noise)
    ideal = 10 * np.log10(0.45**2 / 2)
    assert noise_in(payloads, bits) < ideal + 0.5
    assert noise_in(payloads[:1], bits[:1]) < ideal + 0.5 + 13 / np.sqrt(bits.shape[1])  # two standard errors


@pytest.mark.parametrize("told", [True, False])
def test_lost_samples_cost_no_later_frame(told, rng):
    waveform = SingleCarrier(LinkSettings(2, payload_bytes=4096))
    x, bits, starts = send(rng, waveform, CROWDED, [5, 0, 0, 100, 0, 0])
    samples, receiver = detune(x[0], 0.1, 100) + 0.1 * gaussian(rng, x.shape[1]), waveform.receiver(0)
    payloads = hear(receiver, samples[: starts[3] - 1000])
    if told:
        receiver.restart()
    payloads += hear(receiver, samples[starts[3] - 989 :])
    np.testing.assert_array_equal([payload.llrs > 0 for payload in payloads], bits)


def test_a_user_who_is_not_served_learns_the_clock_too(rng):
    waveform = SingleCarrier(LinkSettings(2, payload_bytes=16384))
    x, _, _ = send(rng, waveform, CROWDED, [5, 0])
    heads = hear(waveform.receiver(9), detune(x[0], 0.0, -90) + 0.3 * gaussian(rng, x.shape[1]), Head)
    assert heads[1].clock_offset == pytest.approx(-90e-6, abs=0.5e-6)


@pytest.mark.parametrize("in_gaps", [True, False])
@pytest.mark.parametrize("carrier", [0.0, 1e-5, 1e-4, 1e-3, 0.1])
def test_carrier_leakage_is_cancelled_beside_the_receivers_own_dc(carrier, in_gaps, rng):
    waveform = SingleCarrier(LinkSettings(2))
    x, bits, starts = send(rng, waveform, CROWDED, [50, 0, 400])
    on = np.full(x.shape[1], in_gaps)
    for start in starts:
        on[start : start + waveform.samples] = True
    noise = 0.2 * gaussian(rng, x.shape[1])
    clean = hear(waveform.receiver(0), detune(x[0], carrier) + noise)
    leaky = hear(waveform.receiver(0), detune(x[0] + 0.1 * on, carrier) + noise + 0.5j, object)
    assert noise_in(leaky[1::2], bits) < noise_in(clean, bits) + 0.2  # left in, it would cost 1.8 dB
    assert leaky[-2].noise == pytest.approx(0.2**2, rel=0.15)


def test_leakage_alone_is_no_frame(rng):
    samples = detune(np.ones(200_000), 0.03) + 0.01 * gaussian(rng, 200_000)
    assert not hear(
        SingleCarrier(LinkSettings(2, payload_bytes=128, samples_per_symbol=16)).receiver(0), samples, object
    )


@pytest.mark.parametrize("U", [QUARTER_TURN[:, :1], QUARTER_TURN, CROWDED])
def test_soft_bits_follow_the_power_of_a_fading_gain(U, rng):
    waveform = SingleCarrier(LinkSettings(2))
    x, bits, _ = send(rng, waveform, U, [5])
    time = (np.arange(x.shape[1]) - 5 * waveform.grid) / 1e6
    fade = np.exp(2j * np.pi * 50 * time) + 0.7 * np.exp(-2j * np.pi * 10 * time)
    (payload,) = hear(waveform.receiver(0), fade * (x[0] + 0.05) / abs(U[0, 0]) + 0.05 * gaussian(rng, len(time)))
    np.testing.assert_array_equal(payload.llrs > 0, bits[0])
    power = np.abs(fade[5 * waveform.grid :: 2][waveform.payload_start : waveform.payload_end]) ** 2
    measured = np.abs(payload.llrs).reshape(16, -1).mean(axis=1)
    expected = power.reshape(16, -1).mean(axis=1) / power.mean()
    measured *= expected[:-1].sum() / measured[:-1].sum()
    np.testing.assert_allclose(measured[:-1], expected[:-1], atol=0.08)
    assert 0.6 * expected[-1] < measured[-1] < expected[-1] + 0.08  # the gain's error passes the noise at the very end


def test_the_tap_follows_the_users_own_gain_when_stronger_streams_turn_another_way(rng):
    waveform = SingleCarrier(LinkSettings(2))
    x, bits, _ = send(rng, waveform, np.array([[1, 0], [0, 0.5]]), [5])
    turn = np.exp(2j * np.pi * 25e-6 * np.arange(x.shape[1]))
    (payload,) = hear(waveform.receiver(0), x[0] * turn + 4 * x[1] + 0.05 * gaussian(rng, len(turn)))
    flips = np.unpackbits(Header(1, 0, 2, streams_of([0]), (0.0,), False).whitening(0, waveform.payload_bytes))
    own = (payload.symbols.real * (2.0 * (bits[0] ^ flips) - 1)).reshape(2, -1).mean(axis=1)
    np.testing.assert_allclose(own / own.mean(), 1, atol=0.1)
    assert np.mean(np.abs(payload.symbols) ** 2) == pytest.approx(5, rel=0.05)  # the mean gain is smaller, by a quarter


def test_one_huge_sample_costs_only_its_own_frame(rng):
    waveform = SingleCarrier(LinkSettings(2, payload_bytes=128))
    x, bits, starts = send(rng, waveform, QUARTER_TURN, [9, 0, 0])
    x[0, starts[0] + 3000] = 1e15
    found = hear(waveform.receiver(0), x[0] + 0.01 * gaussian(rng, x.shape[1]))
    np.testing.assert_array_equal([payload.llrs > 0 for payload in found[-2:]], bits[-2:])
