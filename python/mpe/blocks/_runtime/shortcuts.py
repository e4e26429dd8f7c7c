"""Every use of GNU Radio's private parts. Each is checked on import, and has a public way to fall back on.

GR_MPE_PUBLIC_ONLY=1 in the environment takes the public ways.
"""

import ctypes
import inspect
import threading
from collections.abc import Callable
from typing import Any

import numpy as np
import pmt
from gnuradio import gr

from ..._switches import PUBLIC_ONLY

_CALLERS = 5  # `connect` and `msg_connect` reach `connecting_graph` through at most this many frames
_Memory: Any = ctypes.c_char * (2**31 - 1)  # only ever laid over a buffer, never allocated


def _checked(find: Callable[[], Any]) -> Any:
    """Return what `find` does, or None if it fails or the public ways are asked for."""
    try:
        return None if PUBLIC_ONLY else find()
    except Exception:  # a private part may change in any way
        return None


def _python_api(name: str, result: Any, *arguments: Any) -> Any:
    return ctypes.PYFUNCTYPE(result, *arguments)((name, ctypes.pythonapi))


def _find_pointers() -> Any:
    stock = gr.basic_block.handle_general_work.__code__
    expected = ("self", "noutput_items", "ninput_items", "input_items", "output_items")
    if stock.co_varnames[: stock.co_argcount] != expected or "PyCapsule_GetPointer" not in stock.co_names:
        return None
    return _python_api("PyCapsule_GetPointer", ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)


def _find_thread_states() -> Any:
    return _python_api("PyGILState_Ensure", ctypes.c_int), _python_api("PyGILState_Release", None, ctypes.c_int)


def _find_plain_wait() -> Any:
    return gr.top_block_wait_unlocked if "_impl" in gr.top_block.wait.__code__.co_names else None


def _teach_pmt_s64() -> bool:
    """Let stock `pmt.to_python` read s64 vectors, which our messages hold and its own table leaves out."""
    from pmt import pmt_to_python

    pmt_to_python.uvector_mappings.setdefault(pmt.is_s64vector, (pmt.s64vector_elements, np.int64))
    return pmt.to_python(pmt.init_s64vector(1, [-1])).tolist() == [-1]


_address = _checked(_find_pointers)
_thread_states = _checked(_find_thread_states)
_plain_wait = _checked(_find_plain_wait)
_sees_callers = _checked(lambda: inspect.currentframe() is not None and gr.hier_block2.connect.__wrapped__)

IN_USE = {
    "buffer views": bool(_address),
    "thread states": bool(_thread_states),
    "plain wait": bool(_plain_wait),
    "freeing blocks": bool(_sees_callers),
    "s64 in pmt.to_python": bool(_checked(_teach_pmt_s64)),
}


class DirectBuffers(gr.basic_block):
    """A block that lays arrays over the scheduler's buffers itself.

    The stock way defines a new class for every port on every call, which costs more than our work.
    """

    def __init__(self, name: str, in_sig: Any, out_sig: Any) -> None:
        gr.basic_block.__init__(self, name, in_sig, out_sig)
        self._in_types = tuple(self.in_sig())
        self._out_types = tuple(self.out_sig())

    if _address:

        def handle_general_work(self, room: int, counts: list[int], inputs: list, outputs: list) -> int:
            return self.general_work(
                [_view(*port) for port in zip(inputs, self._in_types, counts)],
                [_view(pointer, dtype, room) for pointer, dtype in zip(outputs, self._out_types)],
            )


def _view(capsule: Any, dtype: np.dtype, count: int) -> np.ndarray:
    return np.frombuffer(_Memory.from_address(_address(capsule, None)), dtype, count)


class ThreadState:
    """Keeps the interpreter's state for a scheduler thread alive from the block's start to its stop.

    The gateway otherwise builds and frees that state, with a memory mapping, around every call. A
    starved block gets some fifteen `forecast` calls each time it wakes. This does not hold the GIL.
    """

    def __init__(self) -> None:
        self._tokens: dict[int, int] = {}

    def keep(self) -> None:
        """Call from the block's `start`."""
        if _thread_states and threading.get_ident() not in self._tokens:
            self._tokens[threading.get_ident()] = _thread_states[0]()

    def free(self) -> None:
        """Call from the block's `stop`."""
        if threading.get_ident() in self._tokens:
            _thread_states[1](self._tokens.pop(threading.get_ident()))


def wait(graph: Any) -> None:
    """Wait for a flowgraph to end. `top_block.wait` polls, and takes a Ctrl-C for the end."""
    if _plain_wait:
        _plain_wait(graph._impl)
    else:
        graph.wait()


def connecting_graph() -> Any:
    """Return the top block or hierarchical block whose `connect` is under way, or None if that is unknown."""
    frame = inspect.currentframe() if _sees_callers else None
    for _ in range(_CALLERS):
        frame = frame and frame.f_back
        if frame and frame.f_globals.get("__name__") == gr.hier_block2.__module__:
            graph = frame.f_locals.get("self")
            if isinstance(graph, gr.hier_block2):
                return graph
    return None
