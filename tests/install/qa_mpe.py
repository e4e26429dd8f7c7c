"""What `ctest` runs: the blocks in a flowgraph, with no test tools needed."""

from gnuradio import blocks, gr, gr_unittest, mpe


class qa_mpe(gr_unittest.TestCase):
    def test_a_users_bits_cross_a_noiseless_channel(self):
        bits = [1, 0, 0, 1, 1, 1, 0, 1]
        source, sink = blocks.vector_source_c([(2 * bit - 1) * (1 - 1j) for bit in bits]), blocks.vector_sink_b()
        graph = gr.top_block()
        graph.connect(source, mpe.miso_channel(1, 1, 0.0, channel=[[-2j]]), mpe.receive_filter(tap=-1 + 1j), sink)
        graph.run()
        self.assertEqual(list(sink.data()), bits)

    def test_a_lone_user_has_the_error_rate_of_plain_bpsk(self):
        self.assertAlmostEqual(mpe.error_probability([[1.0]], [[1.0]], [1.0], noise=2.0)[0], 0.15865525, places=7)


if __name__ == "__main__":
    gr_unittest.run(qa_mpe)
