"""How long a radio may be silent, on a clock that the test moves."""

import itertools
from unittest import mock

import pytest
from gnuradio.mpe.radios.watchdog import Watchdog, WatchedRadio


class Stuck(WatchedRadio):
    def __init__(self):
        block = mock.Mock(**{"input_signature().max_streams.return_value": 0, "nitems_written.return_value": 1})
        self._watchdog = Watchdog(block, "the radio", itertools.count(0, 0.125).__next__)


@pytest.mark.parametrize("pause", [0, 5, 10])
def test_a_radio_is_dead_three_seconds_after_the_pause_that_it_is_allowed(pause):
    radio = Stuck()
    radio.allow_pause(pause)
    assert not any(radio.failure for _ in range(8 * (pause + 3)))
    assert f"no samples for {pause + 3} s" in radio.failure
