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


def test_every_kernel_is_ready_before_the_flowgraph_starts():
    output = subprocess.check_output([sys.executable, "-c", CLOSED_LOOP], cwd=ROOT / "tests", text=True, timeout=200)
    assert output.splitlines()[-1] == "late: []"
