"""Outliving a USRP Sink whose radio has gone.

Its `work` throws, and then its `stop` throws from a destructor. That would abort the process, with nothing saved and no
word of the radio. Our terminate handler parks the thread instead, and the watchdog then names the radio.
"""

import ctypes
import os
import sys
import threading
import weakref
from typing import Any

_Handler = ctypes.CFUNCTYPE(None)
_SET_TERMINATE = "_ZSt13set_terminatePFvvE"  # std::set_terminate
_sinks: weakref.WeakSet[Any] = weakref.WeakSet()
_earlier_handlers: list[int] = []


def _answers(sink: Any) -> bool:
    try:
        sink.get_time_now()
    except RuntimeError:
        return False
    return True


@_Handler
def _on_terminate() -> None:
    if not all(map(_answers, list(_sinks))):
        threading.Event().wait()
    if _earlier_handlers:
        _Handler(_earlier_handlers[-1])()
    os.abort()


def outlive(sink: Any) -> None:
    """Keep the process alive if this sink's radio dies. Call it after making the top block, which sets a handler."""
    if sys.platform != "linux":
        return
    _sinks.add(sink)
    set_terminate = ctypes.CDLL("libstdc++.so.6")[_SET_TERMINATE]
    set_terminate.restype = ctypes.c_void_p
    earlier = set_terminate(_on_terminate)
    if earlier and earlier != ctypes.cast(_on_terminate, ctypes.c_void_p).value:
        _earlier_handlers.append(earlier)
