"""The transmitting blocks in a real band: their spectrum, and a report that a burst has spoiled."""

import contextlib

import numpy as np
from flowgraphs import Tap, post, running
from gnuradio import blocks, gr, mpe
from phy.test_spectrum import edge_db
from support import wait_for


def test_a_base_station_keeps_to_the_mask_when_it_is_asked_to():
    graph = gr.top_block()
    base = mpe.base_station(1, waveform="ofdm", feedback=None, spectral_mask=True)
    sink = blocks.vector_sink_c()
    graph.connect(base, blocks.head(gr.sizeof_gr_complex, 100_000), sink)
    with contextlib.closing(base), running(graph):
        wait_for(lambda: len(sink.data()) == 100_000)
    assert edge_db(np.array(sink.data())) < -25


def test_the_collector_offers_the_last_good_channel_in_place_of_a_spoiled_one():
    graph = gr.top_block()
    collector = mpe.channel_collector(2)
    offers = Tap(graph, collector, "channels")
    with running(graph):
        for sequence, noise in enumerate([0.01, 0.01, 100.0, 0.01, 0.1, 0.1]):
            post(collector, "estimate", mpe.make_message(H=[1, 1j], noise=noise, user=0, sequence=sequence, epoch=1))
            wait_for(lambda: len(offers) > sequence)  # noqa: B023
    assert [offer["noise"].item() for offer in offers.all()] == [0.01] * 5 + [0.1]
