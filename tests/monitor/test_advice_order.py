"""What may have done no harm follows the cause, and does not replace it."""

import pytest
from gnuradio.mpe.monitor import diagnosis

HEALTHY = {"frames": 200, "frames_served": 200, "packets": 800, "packet_errors": 0, "rivals": 0, "snr_db": 25.0}


@pytest.mark.parametrize(
    ("seen", "cause"),
    [
        ({"preamble_snr_db": -3.0}, "is weak"),
        ({"preamble_snr_db": 20.0, "unread_preambles": 9}, "settings differ"),
        ({}, "no preamble"),
    ],
)
def test_an_overflow_does_not_hide_why_no_frame_came(seen, cause):
    first, aside = diagnosis.why_nothing_heard({"frames": 0, "bad_headers": 0, "overflows": 1, **seen}).split("Also, ")
    assert cause in first
    assert "dropped" in aside


@pytest.mark.parametrize("band", [{"tone_db": 0.0, "tone_frequency": 1e3}, {"neighbour_db": 9.0}])
@pytest.mark.parametrize(
    ("seen", "cause"),
    [
        ({"frames_served": 0, "packets": 0}, "reports do not arrive"),
        ({"packet_errors": 700, "snr_db": 4.0}, "is weak"),
        ({"packet_errors": 700, "channel_change_db": -10.0}, "the channel moves"),
    ],
)
def test_interference_that_is_kept_out_does_not_hide_the_cause(band, seen, cause):
    first, aside = diagnosis.why_receiver_suffers(HEALTHY | band | seen, 5e5).split("Also, ")
    assert cause in first
    assert "is being" in aside
