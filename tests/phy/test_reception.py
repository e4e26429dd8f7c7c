import numpy as np
import pytest
from gnuradio import mpe
from gnuradio.mpe.phy.header import Header
from gnuradio.mpe.phy.single_carrier.assembly import FrameAssembler
from gnuradio.mpe.phy.single_carrier.frame import FrameFormat
from gnuradio.mpe.phy.single_carrier.reception import FrameReceiver
from gnuradio.mpe.phy.waveform import Head, Payload
from gnuradio.mpe.settings import LinkSettings
from gnuradio.mpe.streams import streams_of
from support import gaussian


class Burst:
    """Some frames for 2M users, and an exact channel to hear them through."""

    def __init__(self, rng, layout, frames=3, turn=0.0):
        M = layout.antennas
        self.rng, self.layout, assembler = rng, layout, FrameAssembler(layout)
        pool = gaussian(rng, 10 * M, M)
        self.H = pool[mpe.select_users(pool, "phase-aware", 1e-3)]
        design = mpe.precode(self.H, 1e-2)
        offsets, streams = tuple(np.angle(design.taps * np.diag(self.H @ design.U)) + turn), streams_of(range(2 * M))
        self.data = [[rng.bytes(layout.payload_bytes) for _ in streams] for _ in range(frames)]
        sent = [
            assembler.assemble(Header(1, n, 2, streams, offsets, False), design.U, data)
            for n, data in enumerate(self.data)
        ]
        self.x = np.pad(np.hstack(sent), ((0, 0), (1234, 9000))) / assembler.level

    def heard(self, h, noise=1e-3, offset=0.01, delays=0.37):
        shifts = np.exp(-2j * np.pi * np.fft.fftfreq(self.x.shape[1]) * np.reshape(delays, (-1, 1)))
        r = h @ np.fft.ifft(np.fft.fft(self.x) * shifts)
        r *= np.exp(2j * np.pi * offset * np.arange(len(r)) / self.layout.samples_per_symbol)
        return (r + np.sqrt(noise) * gaussian(self.rng, len(r))).astype(np.complex64)


def bytes_of(payload):
    return np.packbits(payload.llrs > 0).tobytes()


def events(layout, samples, kind, user=0, **options):
    vars(receiver := FrameReceiver(layout, user)).update(options)
    return [event for event in receiver.push(samples) if isinstance(event, kind)]


@pytest.mark.parametrize("settings", [(1, 128, 2), (2, 1024, 2), (3, 256, 3), (4, 512, 8), (8, 256, 2)])
def test_every_user_gets_its_own_bytes(settings, rng):
    burst = Burst(rng, FrameFormat(LinkSettings(settings[0], 1e6, *settings[1:])))
    for user, h in enumerate(burst.H):
        found = events(burst.layout, burst.heard(h), Payload, user)
        assert [bytes_of(payload) for payload in found] == [frame[user] for frame in burst.data]


@pytest.mark.parametrize(
    ("level", "offset", "dc"), [(1e-9, 0.0, 0), (1e6, -0.03125, 0), (1, 0.08, 0), (1e-3, 0.001, 30j)]
)
def test_level_carrier_offset_and_dc_do_not_matter(level, offset, dc, rng):
    burst = Burst(rng, FrameFormat(LinkSettings(2)))
    found = events(
        burst.layout, np.complex64(level) * (burst.heard(burst.H[0], offset=offset) + np.complex64(dc)), Payload
    )
    assert [bytes_of(payload) for payload in found] == [frame[0] for frame in burst.data]
    assert 2 * found[0].frequency == pytest.approx(offset, abs=1e-6)


@pytest.mark.parametrize("h", [[1, 1, 1, 1], [1, -1, 1, -1], [1, 1j, -1, -1j], [0, 0, 2, 0]])
def test_the_header_is_decoded_at_0_db_wherever_a_user_stands(h, rng):
    burst = Burst(rng, FrameFormat(LinkSettings(4, payload_bytes=128)), frames=30)
    assert len(events(burst.layout, burst.heard(np.array(h), noise=1.0), Head, user=99)) >= 29


def test_estimates_are_as_good_as_they_claim(rng):
    burst, h = Burst(rng, FrameFormat(LinkSettings(4, payload_bytes=128)), frames=80), gaussian(rng, 4)
    heads = events(burst.layout, burst.heard(h, noise=0.1), Head)
    errors = [
        np.sum(np.abs(head.channel * np.exp(-1j * np.angle(np.vdot(h, head.channel))) - h) ** 2) for head in heads
    ]
    assert np.mean(errors) / 3.5 == pytest.approx(
        heads[-1].estimate_error, rel=0.3
    )  # the common phase is half a dimension
    assert np.mean([head.noise for head in heads]) == pytest.approx(0.1, rel=0.05)


def test_each_antennas_delay_is_measured(rng):
    burst = Burst(rng, FrameFormat(LinkSettings(2)))
    head = events(burst.layout, burst.heard(np.array([1, 1j]), delays=[0.3, 0.5]), Head)[0]
    np.testing.assert_allclose(head.delays, [-0.1, 0.1], atol=0.01)


def test_the_headers_tap_is_used_unless_the_ml_tap_is_asked_for(rng):
    burst = Burst(rng, FrameFormat(LinkSettings(2)), turn=np.pi)
    samples, sent = burst.heard(burst.H[0]), burst.data[0][0]
    assert bytes_of(events(burst.layout, samples, Payload)[0]) == bytes(byte ^ 0xFF for byte in sent)
    assert bytes_of(events(burst.layout, samples, Payload, forwarded_tap=False)[0]) == sent


def test_how_the_stream_is_cut_changes_nothing(rng):
    burst = Burst(rng, FrameFormat(LinkSettings(2, payload_bytes=256)), frames=12)
    samples, receiver = burst.heard(burst.H[0], noise=0.5), FrameReceiver(burst.layout, 0)
    pieces = np.split(samples, np.sort(rng.integers(len(samples), size=700)))
    cut_up = [bytes_of(event) for piece in pieces for event in receiver.push(piece) if isinstance(event, Payload)]
    assert cut_up == [bytes_of(payload) for payload in events(burst.layout, samples, Payload)]
    assert len(cut_up) == 12


def test_noise_tones_silence_and_nan_yield_nothing(rng):
    junk = [
        gaussian(rng, 3_000_000),
        np.exp(0.1j * np.arange(10**5)),
        np.zeros(10**5),
        np.full(10**5, np.nan),
        np.full(10**5, 3e38),
    ]
    assert not events(FrameFormat(LinkSettings(2)), np.concatenate(junk).astype(np.complex64), object)


def test_nan_in_one_frame_costs_no_other(rng):
    burst = Burst(rng, FrameFormat(LinkSettings(2)))
    samples = burst.heard(burst.H[0])
    samples[25_000:26_000] = np.nan
    found = [bytes_of(payload) for payload in events(burst.layout, samples, Payload)]
    assert [data == frame[0] for data, frame in zip(found, burst.data)] == [True, False, True]
