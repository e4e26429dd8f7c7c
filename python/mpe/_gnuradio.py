"""Loading GNU Radio, with a clear error where it is missing or broken."""

import importlib
import importlib.util
import sys


def require_gnuradio() -> None:
    """Import GNU Radio's runtime, or raise an ImportError that says what to do."""
    if importlib.util.find_spec("gnuradio.gr") is None:
        raise ImportError(
            f"the blocks need GNU Radio 3.10, which {sys.executable} cannot import. Install it from your distribution "
            "or conda-forge and use its interpreter; `gr-mpe doctor` finds it. The functions on arrays work without it."
        )
    try:
        importlib.import_module("gnuradio.gr")
    except (ImportError, AttributeError) as error:
        raise ImportError(
            f"GNU Radio is installed but does not load ({error}). Run `gr-mpe doctor` for the cure."
        ) from error
