import gc
import os
import subprocess
import sys
import weakref

import pytest
from gnuradio import blocks, gr, mpe
from gnuradio.mpe.blocks._runtime import shortcuts
from support import ROOT

STREAM = """
import gc
from gnuradio import blocks, gr, mpe
{sabotage}
from gnuradio.mpe.blocks._runtime.shortcuts import IN_USE
from gnuradio.mpe.stations.flowgraph import Flowgraph

graph, sink = Flowgraph(), blocks.vector_sink_b()
graph.connect(blocks.vector_source_c([1j, -1j] * 50_000), mpe.receive_filter(tap=-1j), sink)
gc.collect()
graph.run_to_end()
assert sink.data() == [1, 0] * 50_000
print(sorted(name for name, used in IN_USE.items() if used))
"""
ANOTHER_GATEWAY = """
import sys
stock = gr.basic_block.handle_general_work
gr.basic_block.handle_general_work = lambda self, *arguments: stock(self, *arguments)
del gr.top_block_wait_unlocked, gr.hier_block2.connect.__wrapped__, sys.modules["pmt.pmt_to_python"].uvector_mappings
"""


def shortcuts_in_a_run(sabotage="", **environment):
    command = [sys.executable, "-c", STREAM.format(sabotage=sabotage)]
    return subprocess.check_output(command, cwd=ROOT, env=os.environ | environment, text=True).splitlines()[-1]


def test_this_gnu_radio_has_every_shortcut():
    assert all(shortcuts.IN_USE.values())


def test_blocks_work_by_the_public_ways_alone():
    assert shortcuts_in_a_run(GR_MPE_PUBLIC_ONLY="1") == "[]"


def test_private_parts_that_have_changed_are_left_alone():
    assert shortcuts_in_a_run(ANOTHER_GATEWAY) == "['thread states']"


def wrapped(block):
    wrapper = gr.hier_block2("wrapper", gr.io_signature(1, 1, 8), gr.io_signature(1, 1, 1))
    wrapper.connect(wrapper, block, wrapper)
    return wrapper


@pytest.mark.parametrize("depth", [0, 1, 2])
def test_blocks_live_as_long_as_their_flowgraph_and_no_longer(depth):
    block, radio = mpe.receive_filter(tap=1), mpe.simulated_radio(1, 1)
    references = [weakref.ref(item) for item in (block, radio, radio._air)]
    for _ in range(depth):
        block = wrapped(block)
        gc.collect()
    graph, sink = gr.top_block(), blocks.vector_sink_b()
    graph.connect(blocks.vector_source_c([0.5] * 1000), radio, block, sink)
    del radio, block
    gc.collect()
    graph.run()
    assert len(sink.data()) > 900
    del graph
    gc.collect()
    assert [reference() for reference in references] == [None] * 3


def test_a_hierarchy_that_is_filled_after_it_has_joined_a_flowgraph_keeps_its_blocks():
    graph, sink = gr.top_block(), blocks.vector_sink_b()
    wrapper = gr.hier_block2("wrapper", gr.io_signature(1, 1, 8), gr.io_signature(1, 1, 1))
    graph.connect(blocks.vector_source_c([0.5] * 1000), wrapper, sink)
    wrapper.connect(wrapper, mpe.receive_filter(tap=1), wrapper)
    del wrapper
    gc.collect()
    graph.run()
    assert sink.data() == [1] * 1000


PROCESS_STATE = """
import gc, logging, os, signal, sys, threading, warnings
import numba, numpy, scipy.fft, scipy.special, zmq
from gnuradio import blocks, gr

def state():
    handlers = [signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)]
    return (
        sys.getswitchinterval(), list(sys.path), dict(os.environ), gc.isenabled(), gc.get_freeze_count(), handlers,
        numpy.geterr(), numpy.get_printoptions(), numpy.random.get_state()[2], list(logging.root.handlers),
        warnings.formatwarning, threading.active_count(), numba.config.CACHE_DIR,
    )

before = state()
from gnuradio import mpe
stations = {"base_station", "user_station"}
built = [getattr(mpe, name)() for name in set(mpe._BLOCKS) - {"dashboard", "feedback_source"} - stations]
built += [getattr(mpe, name)(feedback=None) for name in stations]
graph, transmitter = gr.top_block(), mpe.transmitter(1, clock=lambda: 0.0)
graph.connect(transmitter, blocks.null_sink(gr.sizeof_gr_complex))
assert state() == before, (before, state())
graph.start()
assert sys.getswitchinterval() < before[0]
graph.stop()
graph.wait()
assert sys.getswitchinterval() == before[0]
"""


def test_importing_and_building_blocks_leave_the_process_as_it_was(tmp_path):
    subprocess.run([sys.executable, "-c", PROCESS_STATE], cwd=tmp_path, check=True, timeout=200)
