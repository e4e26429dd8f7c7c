import numpy as np
import pytest
from gnuradio import blocks, gr, mpe
from gnuradio.mpe.blocks._messages.radio import decode_time


def bursts(**options):
    graph, sink = gr.top_block(), blocks.vector_sink_c()
    graph.connect(mpe.transmitter(1, burst=True, seed=1, **options), blocks.head(8, 100_000), sink)
    graph.run()
    times = {tag.offset: decode_time(tag.value, 1e6) for tag in sink.tags() if str(tag.key) == "tx_time"}
    lengths = {tag.offset: int(str(tag.value)) for tag in sink.tags() if str(tag.key) == "packet_len"}
    samples = np.array(sink.data())
    return [(time, samples[first : first + lengths[first]]) for first, time in sorted(times.items())][:3]


@pytest.mark.parametrize("waveform", ["single-carrier", "ofdm"])
def test_a_lead_in_puts_zeros_before_frames_that_keep_their_time(waveform):
    pairs = zip(bursts(waveform=waveform), bursts(waveform=waveform, lead_in=50e-6), strict=True)
    for (time, frame), (earlier, burst) in pairs:
        assert earlier == time - 50
        np.testing.assert_array_equal(burst, np.r_[np.zeros(50), frame])


def test_a_lead_in_must_fit_in_the_gap():
    with pytest.raises(ValueError, match="lead_in"):
        mpe.transmitter(burst=True, gap=1e-5, lead_in=5e-5)
