import numpy as np
import pytest
from gnuradio import mpe
from gnuradio.mpe.mac import packets
from gnuradio.mpe.mac.arq.selective_repeat import Acknowledgement
from gnuradio.mpe.mac.rx.listener import Listener
from gnuradio.mpe.mac.tx.epochs import Epochs
from gnuradio.mpe.mac.tx.sender import Sender
from gnuradio.mpe.phy import header
from gnuradio.mpe.phy.coding.codes import CODES
from gnuradio.mpe.phy.waveform import Head, Payload
from gnuradio.mpe.phy.waveforms import make_waveform
from gnuradio.mpe.planning.plan import Plan
from gnuradio.mpe.precoding import ml_taps
from gnuradio.mpe.settings import LinkSettings
from gnuradio.mpe.streams import Stream, streams_of
from support import gaussian

WAVEFORM = make_waveform(LinkSettings(2, payload_bytes=256))
H = np.exp(1j * np.outer([0, 1.5, 3], [0, 1]))


def plan_after(frame, users=(0, 1, 2)):
    design, status = mpe.precode(H, 0.01), frame.status
    fields = {"sequence": status["sequence"], "epoch": status["epoch"], "H": H, "noise": np.full(3, 0.01)}
    return Plan(1, streams_of(users), design.U, design.taps, error_probability=design.error_probability, **fields)


def payload_peak(frame):
    return np.abs(frame.samples[:, WAVEFORM.head_samples :]).max()


def heard(frames, row, user, rng, waveform=WAVEFORM):
    listener, delivered = Listener(user, 1e6), []
    samples = np.pad(H[row] @ np.hstack([frame.samples for frame in frames]), 4000)
    for event in waveform.receiver(user).push((samples + 0.003 * gaussian(rng, len(samples))).astype(np.complex64)):
        if isinstance(event, Head):
            listener.on_head(event)
        else:
            delivered += [packet.data for packet in listener.on_payload(event)]
    return delivered, listener.summary()


@pytest.mark.parametrize("cause", ["age", "retune", "a plan for nobody"])
def test_a_withdrawn_plan_leaves_silence_on_the_air(cause):
    sender = Sender(WAVEFORM, 1e6)
    sender.take_plan(plan_after(sender.next_frame()))
    assert payload_peak(sender.next_frame()) > 0.1
    if cause == "age":
        sender.max_delay = 1.5 * WAVEFORM.samples / 1e6
    elif cause == "retune":
        sender.retune()
    else:
        sender.take_plan(Plan.for_nobody(2))
    frame = sender.next_frame()
    assert (payload_peak(frame), len(frame.status["users"])) == (0, 0)
    assert np.abs(frame.samples).max() > 0.1  # it still sounds the channel


def test_a_plan_from_before_a_retune_is_never_sent():
    sender = Sender(WAVEFORM, 1e6)
    plan = plan_after(sender.next_frame())
    sender.retune()
    sender.next_frame()
    sender.take_plan(plan)
    assert payload_peak(sender.next_frame()) == 0


def test_a_plan_with_a_user_that_cannot_exist_still_serves_the_others(rng):
    sender = Sender(WAVEFORM, 1e6)
    sender.take_plan(plan_after(sender.next_frame(), users=(7, 300, 9)))
    for user in (7, 9):
        sender.queues.offer(user, b"for %d" % user)
    frames = [sender.next_frame()]
    assert (heard(frames, 0, 7, rng)[0], heard(frames, 2, 9, rng)[0]) == ([b"for 7"], [b"for 9"])


def test_a_lost_frame_is_counted_with_its_packets(rng):
    sender = Sender(WAVEFORM, 1e6)
    sender.take_plan(plan_after(sender.next_frame()))
    sent = [rng.bytes(100) for _ in range(6)]
    for data in sent:
        sender.queues.offer(1, data)
    first, _, last = (sender.next_frame() for _ in range(3))
    delivered, stats = heard([first, last], 1, 1, rng)
    assert delivered == sent[:2] + sent[4:]
    assert (stats["frames_missed"], stats["packets_missed"]) == (1, 2)


def test_a_new_epoch_always_differs_from_the_last():
    epochs, seen = Epochs(0), []
    for _ in range(200_000):
        seen.append(epochs.current)
        epochs.renew()
    assert np.all(np.diff(seen) != 0)
    assert max(seen) < 2**16


@pytest.mark.parametrize("news", ["the clock", "a late report", "an underflow"])
def test_a_plan_is_not_sent_after_a_stall(news):
    sender = Sender(WAVEFORM, 1e6, gap=None if news == "an underflow" else 0.001, start_time=0.5)
    sender.max_delay = 0.1
    sender.take_plan(plan_after(sender.next_frame()))
    assert sender.next_frame().status["delay"] < 0.01
    if news == "a late report":
        sender.timetable.on_late(30e6)
    elif news == "an underflow":
        sender.on_underflow(0.51)
    assert payload_peak(sender.next_frame(30.0 if news == "the clock" else None)) == 0


def test_a_plans_age_is_the_time_between_the_bursts():
    sender = Sender(WAVEFORM, 1e6, gap=0.001)
    sounding = sender.next_frame(0.0)
    sender.take_plan(plan_after(sounding))
    frame = sender.next_frame(0.4)
    assert frame.status["delay"] == pytest.approx((frame.time - sounding.time) / 1e6)
    assert frame.status["delay"] > 0.39


def test_a_plan_waits_for_the_frame_that_it_was_predicted_for_and_one_that_missed_it_is_counted():
    sender = Sender(WAVEFORM, 1e6, gap=0.001)
    first = sender.next_frame(0.0)
    plan = plan_after(first)._replace(air_time=first.status["air_time"] + 2.5 * first.status["frame_seconds"])
    sender.take_plan(plan)
    assert [payload_peak(sender.next_frame(0.0)) > 0 for _ in range(3)] == [False, True, True]
    sender.take_plan(plan)
    assert sender.next_frame(0.0).status["plans_late"] == 1


@pytest.mark.parametrize("first_frame", [0, 2**32 - 6])
def test_packets_are_retransmitted_across_the_wrap_of_the_frame_count_whatever_else_is_fed_back(first_frame, rng):
    sender, listener, receiver = Sender(WAVEFORM, 1e6, retransmit=True), Listener(0, 1e6), WAVEFORM.receiver(0)
    sender.sequence, sent, delivered = first_frame, [rng.bytes(200) for _ in range(12)], []
    for data in sent:
        sender.queues.offer(0, data)
    for number in range(40):
        frame = sender.next_frame()
        first, *others = (plan := plan_after(frame)).streams
        coded = first._replace(code=list(CODES)[number % 3])
        sender.take_plan(plan._replace(streams=(coded, *others), names_codes=True))
        samples = np.pad(H[0] @ frame.samples, 2000) * (number % 4 != 3)
        for event in receiver.push((samples + 0.003 * gaussian(rng, len(samples))).astype(np.complex64)):
            if not isinstance(event, Head):
                delivered += [packet.data for packet in listener.on_payload(event)]
                continue
            report = listener.on_head(event).csi
            true, sequence = Acknowledgement.unpack(listener.acknowledgement()), int(report.sequence[0])
            boast = true._replace(expected=(true.expected + 2) % 2**16)
            sender.acknowledge(0, report.epoch ^ 1, sequence, boast)
            sender.acknowledge(0, report.epoch, (sequence + 1) % 2**32, boast)
            sender.acknowledge(0, report.epoch, sequence, true)
    assert delivered == sent
    assert sender.queues.counts()[0]["retransmitted"] > 0


def test_a_qpsk_user_gets_two_payloads_on_the_two_axes_of_the_air(rng):
    sender, design = Sender(WAVEFORM, 1e6), mpe.precode(H[:1], 0.01, "mrt", modulation="qpsk")
    sender.take_plan(Plan(0, streams_of([4, 4]), design.U, design.taps, H=H[[0, 0]], noise=np.full(2, 0.01)))
    sent = [rng.bytes(56) for _ in range(8)]
    for data in sent:
        sender.queues.offer(4, data)
    delivered, stats = heard([sender.next_frame()], 0, 4, rng)
    assert (delivered, stats["frames_served"]) == (sent, 1)


@pytest.mark.parametrize(("damaged", "mean"), [((0, 0), 0), ((2, 0), 0.5), ((0, 1), 0.25), ((2, 1), 0.75)])
def test_a_qpsk_users_report_gives_the_mean_of_both_streams_outcomes(damaged, mean):
    listener = Listener(4, 1e6)
    fields = header.Header(0, 7, 0, streams_of([4, 4]), (0.0, 0.0), True, version=2)
    head = Head(fields, H[0], 0.01, 0.001, 0.0, 0.0, np.zeros(2))
    listener.on_head(head)
    for slot, count in enumerate(damaged):
        llrs = 2.0 * np.unpackbits(np.frombuffer(packets.pattern(256), np.uint8)) - 1  # two packets of 1024 bits
        llrs[: 1024 * count : 1024] *= -1
        listener.on_payload(Payload(llrs, llrs, 0.0, slot))
    sequence, failed, *_ = listener.on_head(head._replace(fields=fields._replace(sequence=8))).outcome
    assert (sequence.tolist(), failed.tolist()) == ([7], [mean])


def test_a_plan_that_no_header_can_name_changes_nothing(rng):
    senders = [Sender(WAVEFORM, 1e6, seed=1) for _ in range(2)]
    for sender in senders:
        plan = plan_after(sender.next_frame())
        sender.take_plan(plan)
        sender.queues.offer(1, b"still served")
    with pytest.raises(ValueError, match="must be adjacent"):
        senders[0].take_plan(plan._replace(streams=streams_of([0, 1, 0], bits=2)))
    frame, untouched = (sender.next_frame() for sender in senders)
    np.testing.assert_array_equal(frame.samples, untouched.samples)
    assert heard([frame], 1, 1, rng)[0] == [b"still served"]


@pytest.mark.parametrize("name", ["single-carrier", "ofdm"])
def test_streams_of_several_bits_need_only_a_header_that_names_them(name, rng, monkeypatch):
    streams = Stream(0, 0, 2), Stream(0, 1, 2, "3/4"), Stream(1, 0, 1), Stream(2, 0, 3, "1/2")
    as_bpsk = tuple(stream._replace(bits=1) for stream in streams)
    pack, unpack = header.pack, header.unpack
    monkeypatch.setattr(header, "pack", lambda fields, *sizes: pack(fields._replace(streams=as_bpsk), *sizes))
    monkeypatch.setattr(header, "unpack", lambda *given: (read := unpack(*given)) and read._replace(streams=streams))
    waveform = make_waveform(LinkSettings(2, payload_bytes=256, waveform=name))
    rows = H[[0, 0, 2, 2]]  # users 1 and 2 stand together, and share a beam
    U = np.linalg.inv(H[[0, 2]])[:, [0, 0, 1, 1]] * [1, 1j, 1, 1j]
    sender = Sender(waveform, 1e6)
    sender.take_plan(Plan(0, streams, U / np.linalg.norm(U), ml_taps(rows, U), H=rows, noise=np.ones(4)))
    sent = [rng.bytes(56) for _ in range(20)]  # four fill 256 bytes
    for user in range(3):
        for data in sent:
            sender.queues.offer(user, data)
    frames = [sender.next_frame()]
    assert np.abs(frames[0].samples).max() < 1
    for row, user, count in (0, 0, 8 + 6), (2, 1, 4), (2, 2, 6):
        assert heard(frames, row, user, rng, waveform)[0] == sent[:count]


def test_the_header_falls_from_version_3_to_2_and_a_half_sent_packet_goes_on(rng):
    sender = Sender(WAVEFORM, 1e6)
    plain = plan_after(sender.next_frame())
    coded = plain._replace(streams=tuple(stream._replace(code="ldpc-2/3") for stream in plain.streams))
    sender.queues.offer(0, data := rng.bytes(248))
    frames = []
    for plan in (coded, Plan.for_nobody(2), plain):
        sender.take_plan(plan)
        frames.append(sender.next_frame())
    samples = np.pad(H[0] @ np.hstack([frame.samples for frame in frames]), 4000)
    events = WAVEFORM.receiver(0).push((samples + 0.003 * gaussian(rng, len(samples))).astype(np.complex64))
    assert [event.fields.version for event in events if isinstance(event, Head)] == [3, 2, 2]
    assert heard(frames, 0, 0, rng)[0] == [data]
