import numpy as np
import pytest
from gnuradio.mpe.mac import packets
from gnuradio.mpe.mac.arq.selective_repeat import WINDOW
from gnuradio.mpe.mac.rx.listener import Listener
from gnuradio.mpe.phy.header import Header
from gnuradio.mpe.phy.waveform import Band, Head, Payload
from gnuradio.mpe.streams import streams_of
from support import gaussian

CHANNEL = np.array([1, 1j, -0.5, 0.7 - 0.2j])
FRAME = 1e-3


def head_of(frame, channel=CHANNEL, noise=0.01, band=None, epoch=0, **more):
    fields = Header(epoch, frame % 2**32, 0, streams_of([4]), (0.0,), not more, version=2, **more)
    return Head(fields, channel, noise, noise / 10, 0.0, 0.0, np.zeros(4), band)


def reports_on(heads, period=4.5e-3):
    listener = Listener(4, 1e6, period)
    made = {frame: listener.on_head(head, frame * FRAME) for frame, head in enumerate(heads)}
    return {frame: report.csi for frame, report in made.items() if report}


def payload_of(data):
    llrs = 2.0 * np.unpackbits(np.frombuffer(data, np.uint8)) - 1
    return Payload(llrs, llrs, 0.0, 0)


@pytest.mark.parametrize(("period", "step"), [(0, 1), (0.4e-3, 1), (1.9e-3, 1), (2.1e-3, 2), (5.5e-3, 5)])
@pytest.mark.parametrize("first", [0, 2**32 - 8])
def test_a_report_comes_in_every_period_and_names_the_middle_frame(period, step, first):
    reports = reports_on([head_of(first + frame) for frame in range(21)], period)
    assert list(reports) == list(range(0, 21, step))
    middles = [0] + [frame - (step - 1) // 2 for frame in range(step, 21, step)]
    assert [csi.sequence[0] for csi in reports.values()] == [(first + middle) % 2**32 for middle in middles]


def test_a_mean_of_soundings_at_any_phases_has_the_error_that_it_states(rng):
    turns = np.exp(2j * np.pi * rng.random(2001))
    heads = [head_of(frame, turn * CHANNEL + 0.001**0.5 * gaussian(rng, 4)) for frame, turn in enumerate(turns)]
    reports = reports_on(heads)
    del reports[0]
    misses = []
    for frame, csi in reports.items():
        turn = np.exp(1j * np.angle(np.vdot(CHANNEL, csi.H[0])))
        assert abs(turn - turns[frame]) < 0.1
        assert csi.estimate_error[0] == pytest.approx(0.001 / 4)
        misses.append(np.sum(np.abs(csi.H[0] - turn * CHANNEL) ** 2) / 3.5)  # the common phase is free
    assert np.mean(misses) == pytest.approx(0.001 / 4, rel=0.1)


def test_echoes_beyond_the_taps_do_not_average_out():
    channel = np.ones((48, 4), complex)
    heads = [head_of(n, channel * 1j**n, band=Band(64, channel[:23] * 1j**n, 0.0, 0.0006 / 1.01, 0)) for n in range(5)]
    csi = reports_on(heads)[4]
    assert csi.estimate_error[0] == pytest.approx(0.0006 + 0.0004 / 4)
    np.testing.assert_allclose(csi.H[:, 0], channel[:23], atol=1e-12)


@pytest.mark.parametrize("at", [5, 6])
@pytest.mark.parametrize("change", [{"epoch": 1}, {"channel": 2 * CHANNEL}, {"noise": 0.03}])
def test_the_first_frame_after_a_change_is_reported_alone_and_at_once(change, at):
    reports = reports_on([head_of(frame, **(change if frame >= at else {})) for frame in range(at + 5)])
    assert list(reports) == [0, 4, at, at + 4]
    assert reports[at].sequence[0] == at
    np.testing.assert_array_equal(reports[at].H[0], change.get("channel", CHANNEL))


def test_an_outcome_is_the_mean_since_the_last_report():
    listener = Listener(4, 1e6, 4.5e-3)
    for frame in range(4):
        listener.on_head(head_of(frame), frame * FRAME)
        listener.on_payload(payload_of(bytes(256) if frame == 1 else packets.pattern(256)))
    outcome = listener.on_head(head_of(4), 4 * FRAME).outcome
    assert (outcome.served[0], outcome.packet_error_rate[0]) == (3, 0.25)


def test_a_new_session_and_a_quarter_of_the_window_are_acknowledged_at_once():
    listener = Listener(4, 1e6, 1.0)
    listener.inbox.overhears = True
    count = WINDOW // 8
    reported = []
    for frame in range(6):
        if listener.on_head(head_of(frame, acknowledged=True), frame * FRAME):
            reported.append(frame)
        call = [packets.Packet(0, bytes([0, 0, 0, 7, 0, 0, 0, 0]), packets.SYNC_INDEX)]
        pieces = [packets.Packet((frame - 1) * count + n, b"x") for n in range(count)]
        listener.on_payload(payload_of(packets.fill(pieces if frame else call, 10 * count, 7)))
    assert reported == [0, 1, 3, 5]
