"""`tx` and `rx` under the real gr-uhd and gr-soapy, on the test devices."""

import signal
import time

import pytest
from gnuradio.mpe.radios.rehearsal.lab import B210, DONGLES
from gnuradio.mpe.stations.lateness import Lateness
from lab import new_lab, output_of, running
from support import COMMAND, ROOT, gr_mpe, wait_for

LINK = "--frequency", 915e6, "--sample-rate", 250e3, "--feedback", "ipc://feedback"


def test_opening_and_tuning(tmp_path):
    cases = ROOT / "tests/radios/in_the_lab.py"
    output_of(new_lab(tmp_path), "-m", "pytest", "-n0", "-q", "-p", "no:cacheprovider", cases)


@pytest.mark.parametrize(("kit", "users"), [("b210", 4), ("x310", 2)])
def test_a_rehearsal_carries_whole_files_to_receivers_that_start_at_once(kit, users):
    result = gr_mpe("rehearse", "--kit", kit, "--users", users, "--bytes", 3000)
    assert f"{users} file(s) arrived whole" in result.stdout


@pytest.mark.parametrize("mode", [[], ["--continuous"]], ids=["bursts", "continuous"])
def test_the_link_outlives_a_stall_and_a_dead_radio_is_named(mode, tmp_path):
    def frames_heard():
        return rx.log.read_text().count(" dB; ")

    lab = new_lab(tmp_path)
    device = f"{B210},serial=9" if mode else f"driver=rtlsdr,serial={DONGLES[0]}"
    radio = "--radio", "uhd" if mode else "soapy", "--device", device
    with (
        running(lab, *COMMAND[1:], "tx", *LINK, "--device", B210, "--gain", 70, *mode) as tx,
        running(lab, *COMMAND[1:], "rx", *LINK, *radio) as rx,
    ):
        wait_for(lambda: "serving users [0]" in tx.log.read_text(), 120)
        tx.send_signal(signal.SIGSTOP)
        wait_for(lambda: time.monotonic() > lab.emission().until + 3)
        heard, said = frames_heard(), len(tx.log.read_text())
        tx.send_signal(signal.SIGCONT)
        wait_for(lambda: frames_heard() > heard + 1 and "serving users [0]" in tx.log.read_text()[said:])
        lab.unplug("0")
        lab.unplug(device.rpartition("=")[2])
        assert (tx.wait(60), rx.wait(60)) == (1, 1)
        assert f"{B210}' has taken no samples" in tx.log.read_text()
        assert f"{device}' has given no samples" in rx.log.read_text()


@pytest.mark.parametrize(("late_frames", "fails"), [(range(300, 600), False), (range(300, 2000), True)])
def test_only_a_radio_that_stays_late_fails_the_run(late_frames, fails):
    lateness = Lateness()
    lateness.note({})
    late = 0
    for frame in range(2000):
        late += frame in late_frames
        lateness.note({"sequence": frame, "frame_seconds": 0.01, "late": late})
    assert ("stays late" in lateness.failure) == fails
