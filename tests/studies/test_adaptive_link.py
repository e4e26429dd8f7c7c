from gnuradio import mpe

ROOM = {"waveform": "ofdm", "sample_rate": 10e6, "delay_spread": 200e-9, "selector": "phase-aware"}
RATES = {"modulation": "adaptive", "code": "ldpc"}


def test_four_users_get_42_megabits_from_two_antennas():
    (row,) = mpe.run_link(**ROOM, **RATES, snr=25, frames=10, frames_per_draw=5)
    assert row["bit_rate"] > 42e6
    assert row["users_served"] >= 3.6
    assert row["packet_error_rate"] < 0.05


def test_the_outer_loop_finds_the_rate_that_a_moving_room_allows_with_no_predictor():
    first, both = (
        mpe.run_link(**ROOM, **RATES, snr=30, users=2, doppler=8, predict=False, frames=frames, frames_per_draw=60)[0]
        for frames in (30, 60)
    )
    assert first["packet_error_rate"] > 0.4
    assert 2 * both["packet_error_rate"] - first["packet_error_rate"] < 0.2  # in the second 50 ms
    assert both["bit_rate"] > first["bit_rate"]
