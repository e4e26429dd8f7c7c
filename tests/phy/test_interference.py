"""The receiver block in a real band, on both waveforms: what each fault costs, and what `rx` would say of it."""

import functools

import numpy as np
import pytest
from flowgraphs import Tap
from gnuradio import blocks, gr, mpe
from gnuradio.mpe.mac import packets
from gnuradio.mpe.monitor import diagnosis
from gnuradio.mpe.phy.coding.codes import CODES
from gnuradio.mpe.phy.header import Header
from gnuradio.mpe.phy.waveform import Head, Payload
from gnuradio.mpe.phy.waveforms import make_waveform
from gnuradio.mpe.settings import LinkSettings
from gnuradio.mpe.streams import Stream
from support import gaussian

FRAMES = 6
PACKETS = 4  # in a frame
START = 1500
QUARTER_TURN = np.array([[1, 1j], [1, 1j]]) / 2  # two users on one beam
both = pytest.mark.parametrize("waveform", ["single-carrier", "ofdm"])


@functools.cache
def sent(waveform, payload_bytes=1056):
    """Return user 0's frames at rate 1/2 and unit power, and the samples in each."""
    layout = make_waveform(LinkSettings(2, waveform=waveform, payload_bytes=payload_bytes))
    code = CODES["1/2"]
    payload = code.encode(packets.pattern(code.capacity(payload_bytes)), payload_bytes)
    streams = Stream(0, code="1/2"), Stream(1, code="1/2")
    headers = [Header(1, n, 0, streams, (0.0, 0.0), True, 2) for n in range(FRAMES)]
    frames = np.hstack([layout.assembler().assemble(fields, QUARTER_TURN, [payload] * 2) for fields in headers])
    samples = np.array([1, 0.3 + 0.4j]) @ frames
    return np.pad(samples / samples.std(), (START, 6000)), layout.samples


def noisy(rng, samples, snr=25):
    return samples + 10 ** (-snr / 20) * gaussian(rng, len(samples))


def tone(samples, frequency, level_db):
    return 10 ** (level_db / 20) * np.exp(2j * np.pi * frequency * np.arange(len(samples)))


def heard(waveform, samples, **options):
    """Return the receiver's statistics, with its reports and its advice."""
    graph = gr.top_block()
    receiver = mpe.receiver(0, waveform=waveform, payload_bytes=1056, **options)
    reports = Tap(graph, receiver, "estimate")
    graph.connect(blocks.vector_source_c(samples.astype(np.complex64)), receiver)
    graph.run()
    stats = receiver.stats()
    advice = diagnosis.why_receiver_suffers(stats, 5e5) if stats["frames"] else diagnosis.why_nothing_heard(stats)
    return {**stats, "reports": reports.all(), "advice": advice}


@both
def test_a_clean_band_gets_no_advice(waveform, rng):
    stats = heard(waveform, noisy(rng, sent(waveform)[0]))
    assert (stats["packets"], stats["bursts"], stats["drops"], stats["advice"]) == (FRAMES * PACKETS, 0, 0, "")


@both
@pytest.mark.parametrize("level_db", [12, 20, 45])
def test_a_short_burst_costs_no_packet_at_rate_one_half_wherever_it_falls(waveform, level_db, rng):
    clean, frame = sent(waveform)
    usual_noise = heard(waveform, noisy(rng, clean))["reports"][0]["noise"].item()
    for place in [*range(0, 2700, 300), frame // 2, frame - 200]:
        hit = slice(START + 2 * frame + place, START + 2 * frame + place + 100)
        samples = noisy(rng, clean)
        samples[hit] = 10 ** (level_db / 20) * gaussian(rng, 100)
        stats = heard(waveform, samples)
        assert stats["packets"] == FRAMES * PACKETS, place
        assert max(report["noise"].item() for report in stats["reports"]) < 3 * usual_noise
    assert "burst" in stats["advice"]


@both
@pytest.mark.parametrize(("frequency", "level_db"), [(-0.47, 8), (0.45, 25), (0.113, 5), (-0.2, 20)])
def test_a_tone_inside_or_outside_the_band_is_cancelled_and_named(waveform, frequency, level_db, rng):
    clean = sent(waveform)[0]
    stats = heard(waveform, noisy(rng, clean) + tone(clean, frequency, level_db))
    assert stats["packets"] == FRAMES * PACKETS
    assert stats["tone_frequency"] == pytest.approx(1e6 * frequency, abs=200)
    assert "a tone" in stats["advice"]


@both
def test_a_modulated_neighbour_is_filtered_out(waveform, rng):
    clean = sent(waveform)[0]
    spectrum = gaussian(rng, len(clean)) * (np.abs(np.fft.fftfreq(len(clean))) > 0.46)
    neighbour = np.fft.ifft(spectrum)
    stats = heard(waveform, noisy(rng, clean) + 5 * neighbour / neighbour.std())
    assert stats["packets"] == FRAMES * PACKETS
    assert "beside the band" in stats["advice"]


@both
@pytest.mark.parametrize("count", [50, 1000, 5000])
def test_an_untagged_drop_spoils_only_its_own_frame_and_is_counted(waveform, count, rng):
    clean, frame = sent(waveform)
    first = START + 2 * frame + frame // 3
    stats = heard(waveform, np.delete(noisy(rng, clean), slice(first, first + count)))
    assert (stats["frames"], stats["drops"]) == (FRAMES, 1)
    assert stats["packets"] >= (FRAMES - 1) * PACKETS
    assert "dropped" in stats["advice"]


@both
@pytest.mark.parametrize("drive_db", [3, 15])
def test_a_clipping_receiver_is_told_to_lower_its_gain(waveform, drive_db, rng):
    parts = 10 ** (drive_db / 20) * noisy(rng, sent(waveform)[0]).view(float)
    assert "Lower the receive gain" in heard(waveform, np.clip(parts, -1, 1).view(complex))["advice"]


@both
@pytest.mark.parametrize("snr", [-4, -2])
def test_a_weak_signal_is_named(waveform, snr, rng):
    assert "is weak" in heard(waveform, noisy(rng, sent(waveform)[0], snr))["advice"]


@both
def test_swapped_i_and_q_are_named_and_undone(waveform, rng):
    samples = 1j * noisy(rng, sent(waveform)[0]).conj()
    stats = heard(waveform, samples)
    assert ("`swap_iq`" in stats["advice"], stats["reports"]) == (True, [])
    assert heard(waveform, samples, swap_iq=True)["packets"] == FRAMES * PACKETS


@both
@pytest.mark.parametrize("offset", [0.14, -0.173, 0.26, -0.4])
def test_an_offset_past_the_limit_is_decoded_or_named_and_never_mistaken(waveform, offset, rng):
    clean = sent(waveform)[0]
    stats = heard(waveform, noisy(rng, clean) * tone(clean, offset, 0))
    if stats["frames"]:
        assert stats["frequency_offset"] == pytest.approx(1e6 * offset, abs=200)
        assert stats["packets"] == FRAMES * PACKETS
    else:
        assert stats["offset_past_limit"] == pytest.approx(1e6 * offset, abs=2000)
        assert ("past the limit" in stats["advice"], stats["reports"]) == (True, [])


@pytest.mark.parametrize(("waveform", "delay"), [("single-carrier", 4), ("ofdm", 30)])
def test_echoes_are_named(waveform, delay, rng):
    clean = sent(waveform)[0]
    stats = heard(waveform, noisy(rng, clean + 0.4 * np.roll(clean, delay)))
    assert "echoes" in diagnosis.why_band_suffers(stats)


@both
def test_other_settings_are_named(waveform, rng):
    assert "settings differ" in heard(waveform, noisy(rng, sent(waveform, 512)[0]))["advice"]


@both
def test_with_no_evidence_it_says_that_it_cannot_tell(waveform, rng):
    n = np.arange(200_000)
    for band in gaussian(rng, len(n)), noisy(rng, np.exp(1j * np.pi * (n % 4096) ** 2 / 4096), 20):
        stats = heard(waveform, band)
        assert ("nothing shows why" in stats["advice"], stats["reports"]) == (True, [])


@both
def test_how_a_crowded_band_is_cut_up_changes_nothing(waveform, rng):
    clean, frame = sent(waveform)
    samples = (noisy(rng, clean) + tone(clean, 0.1, 10)).astype(np.complex64)
    samples[START + frame + 5000 :][:100] += 20 * gaussian(rng, 100)
    results = []
    for cuts in [], np.sort(rng.integers(len(samples), size=200)):
        receiver = make_waveform(LinkSettings(2, waveform=waveform, payload_bytes=1056)).receiver(0)
        events = [event for piece in np.split(samples, cuts) for event in receiver.push(piece)]
        assert sum(isinstance(event, Head) for event in events) == FRAMES
        results.append([event.llrs for event in events if isinstance(event, Payload)])
    np.testing.assert_allclose(*results, rtol=1e-2, atol=1e-2)
