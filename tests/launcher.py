"""Starts the tests' commands and scripts by forking, since importing the libraries takes longer than most of them.

Each line of standard input asks for one run, and is answered with its exit status. The run is a process of its own,
with its own folder, output and exit. It skips the exit handlers, since GNU Radio's wait for threads that
a fork does not have. The tests of signals and of installing start a fresh interpreter instead.
"""

import gc
import json
import multiprocessing
import os
import runpy
import signal
import sys


def load_libraries():
    import matplotlib.figure  # noqa: F401
    from gnuradio import analog, blocks, mpe, zeromq  # noqa: F401
    from gnuradio.mpe.phy import waveforms
    from gnuradio.mpe.phy.coding import codes
    from gnuradio.mpe.planning import planner

    for name in set(mpe._HOMES) - {"dashboard"}:
        getattr(mpe, name)
    for name in waveforms.WAVEFORMS:
        waveforms.warm_up(name)
    planner.warm_up(band=True)
    planner.warm_up()
    codes.warm_up()
    gc.freeze()


def become(arguments, folder, outputs, seconds):
    os.chdir(folder)
    for number, path in enumerate(outputs, 1):
        os.dup2(file := os.open(path, os.O_RDWR), number)
        os.close(file)
    signal.alarm(seconds)
    if arguments[0] == "-m":
        sys.argv[:], sys.path[0] = arguments[1:], folder
        runpy.run_module(arguments[1], run_name="__main__", alter_sys=True)
    else:
        sys.argv[:], sys.path[0] = arguments, os.path.dirname(os.path.abspath(arguments[0]))  # noqa: PTH100, PTH120
        runpy.run_path(arguments[0], run_name="__main__")


if __name__ == "__main__":
    answers = os.fdopen(os.dup(1), "w", buffering=1)
    os.dup2(2, 1)
    load_libraries()
    for line in sys.stdin:
        run = multiprocessing.get_context("fork").Process(target=become, kwargs=json.loads(line))
        run.start()
        run.join()
        print(run.exitcode, file=answers)
