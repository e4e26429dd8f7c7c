import subprocess
import sys

from support import ROOT

# In a new process, since earlier tests have loaded every kernel.
CLOSED_LOOP = """
import gc, numba
from flowgraphs import Link, running

def loaded():
    kernels = [item for item in gc.get_objects() if type(item) is numba.core.registry.CPUDispatcher]
    return {(kernel.__name__, signature) for kernel in kernels for signature in kernel.signatures}

link = Link(radio={"seed": 1})
before = loaded()
assert before
with running(link.graph):
    link.serve(20)
print("late:", sorted(name for name, _ in loaded() - before))
"""
OFDM_RECEIVER = """
from gnuradio.mpe.bench.flowgraphs import Bench, our_receiver

bench = Bench(0, 200_000)
our_receiver(bench, "3/4", M=2, qpsk=True, report_period=0.05, waveform="ofdm", subcarriers=96)
before = loaded()
bench.graph.run_to_end()
assert bench.did_its_work()
print("late:", sorted(name for name, _ in loaded() - before))
"""


def test_every_kernel_is_ready_before_the_flowgraph_starts():
    output = subprocess.check_output([sys.executable, "-c", CLOSED_LOOP], cwd=ROOT / "tests", text=True, timeout=200)
    assert output.splitlines()[-1] == "late: []"


def test_an_ofdm_receiver_needs_no_kernel_that_it_has_not_loaded():
    script = CLOSED_LOOP.split("link = ")[0] + OFDM_RECEIVER
    output = subprocess.check_output([sys.executable, "-c", script], cwd=ROOT / "tests", text=True, timeout=200)
    assert output.splitlines()[-1] == "late: []"
