"""Run gr-mpe, and send it one Ctrl-C at the worst moment: as a built-in returns to a function that must not be cut.

Usage: signal_at.py FILE FUNCTION BUILTIN ARGUMENTS...
"""

import os
import signal
import sys

from gnuradio.mpe.cli import main


def watch(frame, event, builtin):
    code = frame.f_code
    if event == "c_return" and code.co_filename.endswith(file) and [code.co_name, builtin.__name__] == names:
        sys.setprofile(None)
        try:
            signal.raise_signal(signal.SIGINT)
        except KeyboardInterrupt:  # whether a hang follows is up to other threads, so do not leave it to them
            print(f"Ctrl-C was raised inside {code.co_name}", file=sys.stderr, flush=True)
            os._exit(1)


if __name__ == "__main__":
    file, *names = sys.argv[1:4]
    sys.setprofile(watch)
    sys.exit(main(sys.argv[4:]))
