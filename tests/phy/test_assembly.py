"""Assembling into the caller's buffers, on both waveforms."""

import numpy as np
import pytest
from gnuradio.mpe.phy.header import Header
from gnuradio.mpe.phy.waveforms import make_waveform
from gnuradio.mpe.settings import LinkSettings
from gnuradio.mpe.streams import streams_of


def frame_of(streams, rng):
    fields = Header(0, 0, 0, streams_of(range(streams)), (0.0,) * streams, False)
    U = rng.standard_normal((2, streams)) + 1j * rng.standard_normal((2, streams))
    return fields, U, [rng.bytes(256) for _ in range(streams)]


@pytest.mark.parametrize("settings", [{}, {"waveform": "ofdm"}])
def test_out_gets_the_same_frame_whatever_came_before_and_nothing_past_it(settings, rng):
    waveform = make_waveform(LinkSettings(2, payload_bytes=256, **settings))
    assembler = waveform.assembler()
    for streams in (4, 0, 1, 3):
        frame = frame_of(streams, rng)
        out = [np.full(waveform.samples + 4, 9, np.complex64)[1:] for _ in range(2)]
        assert assembler.assemble(*frame, out=out).size == 0
        np.testing.assert_array_equal(np.array(out)[:, :-3], waveform.assembler().assemble(*frame))
        np.testing.assert_array_equal(np.array(out)[:, -3:], 9)


@pytest.mark.parametrize("settings", [{}, {"waveform": "ofdm"}])
def test_buffers_that_cannot_hold_a_frame_are_refused(settings, rng):
    waveform = make_waveform(LinkSettings(2, payload_bytes=256, **settings))
    good = np.zeros(2 * waveform.samples, np.complex64)
    for out in ([good], [good, good[:100]], [good, good[::2]], [good, good.astype(complex)]):
        with pytest.raises(ValueError, match="out must"):
            waveform.assembler().assemble(*frame_of(2, rng), out=out)
