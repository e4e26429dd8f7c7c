"""Whether a selector or a precoder still does its job."""

import contextlib
import time
from collections.abc import Iterator

_FAILURES_TO_JUDGE = 3  # in a row
STUCK_SECONDS = 5.0


class Health:
    """Watches the calls of one method. A fault that has passed is not a failure.

    Attributes:
        faults: The number of calls that raised.
        error: What the latest of them raised.
    """

    def __init__(self) -> None:
        self.faults = 0
        self.error = ""
        self._call: tuple[str, float] | None = None  # what is under way, and since when
        self._has_served = False
        self._in_a_row = 0

    @contextlib.contextmanager
    def calling(self, name: str) -> Iterator[None]:
        """Watch one call. `name` is the subject of a sentence."""
        self._call = name, time.monotonic()
        try:
            yield
        except Exception as error:
            self.error = str(error)
            self.faults += 1
            self._in_a_row += 1
            raise
        finally:
            self._call = None

    def served(self) -> None:
        """Note a call that served someone. One for nobody proves nothing."""
        self._has_served = True
        self._in_a_row = 0

    def overdue(self, seconds: float) -> str:
        """Return a sentence on a call that has lasted so long, or an empty one."""
        call = self._call
        if call is None or time.monotonic() < call[1] + seconds:
            return ""
        return has_not_returned(call[0], time.monotonic() - call[1])

    @property
    def failure(self) -> str:
        """Why it has stopped serving users, or an empty string."""
        if self._in_a_row >= (_FAILURES_TO_JUDGE if self._has_served else 1):
            return self.error
        return self.overdue(STUCK_SECONDS)


def has_not_returned(name: str, seconds: float) -> str:
    """Return a sentence on a call that is still under way."""
    return f"{name} has not returned for {seconds:.1f} s."


def precoder_words(precoder: object) -> str:
    """Name a design's method."""
    return f"the precoder {precoder}"


def selector_words(selector: object, precoder: object) -> str:
    """Name a selection's methods."""
    return f"the selector {selector}, choosing for the precoder {precoder},"
