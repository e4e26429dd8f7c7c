"""Two shortcuts through GNU Radio's Python gateway, whose cost per call would otherwise exceed our work."""

import ctypes
import threading
from typing import Any

import numpy as np


def _python_api(name: str, result: Any, *arguments: Any) -> Any:
    return ctypes.PYFUNCTYPE(result, *arguments)((name, ctypes.pythonapi))


_address = _python_api("PyCapsule_GetPointer", ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
_hold = _python_api("PyGILState_Ensure", ctypes.c_int)
_let_go = _python_api("PyGILState_Release", None, ctypes.c_int)
_Memory: Any = ctypes.c_char * (2**31 - 1)  # only ever laid over a buffer, never allocated


def view(capsule: Any, dtype: np.dtype, count: int) -> np.ndarray:
    """Return the items at one of the scheduler's pointers as an array, with no copy.

    The gateway's own way defines a new class for every port on every call.
    """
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
        if threading.get_ident() not in self._tokens:
            self._tokens[threading.get_ident()] = _hold()

    def free(self) -> None:
        """Call from the block's `stop`."""
        if threading.get_ident() in self._tokens:
            _let_go(self._tokens.pop(threading.get_ident()))
