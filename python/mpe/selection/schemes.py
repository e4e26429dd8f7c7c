"""A selector with a precoder: the unit that every experiment compares."""

import itertools
import warnings
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from .. import _checks
from .._arguments import name_of
from .._plugins import Plugin
from ..precoding import PRECODERS, CannotServe, capacity, check_capacity, precoder_named
from ..streams import MODULATIONS
from .api import SELECTORS, selector_named


class Scheme(NamedTuple):
    """One way to serve the users."""

    selector: str | Plugin
    precoder: str | Plugin
    modulation: str = "bpsk"

    def names(self) -> dict[str, str]:
        """Return its fields as text, for a row of results."""
        return {name: str(value) for name, value in self._asdict().items()}

    def warning(self) -> str:
        """Return a sentence on a selector that picks more users than the precoder can separate, or an empty one."""
        packs_tightly = self.selector in ("phase-aware", "gus") and 1 in MODULATIONS[self.modulation].axes
        if packs_tightly and isinstance(self.precoder, Plugin):
            return (
                f"{self.selector} picks up to twice as many users as antennas, to suit mpe. "
                f"The selector greedy would pick those that suit {self.precoder}."
            )
        if not (packs_tightly and name_of(self.precoder) in ("mrt", "mmse", "mslnr")):
            return ""
        return (
            f"{self.selector} picks more users than antennas, which {self.precoder} cannot separate, so expect "
            f"many errors. For a fair baseline, use the selector greedy with {self.precoder}."
        )

    def max_users(self, antennas: int, offered: int = 0, limit: int | None = None) -> int:
        """Return the cap that keeps the selector within `limit` and what the precoder takes.

        `all` is not quietly cut down to the precoder's size: too many users `offered` raise a ValueError.
        """
        most = capacity(self.precoder, antennas, self.modulation)
        if self.selector == "all":
            users = min(offered, limit or offered)
            check_capacity(self.precoder, users, antennas)
            if users > most:
                name = self.modulation.upper()
                raise CannotServe(f"{self.precoder} takes {most} {name} users here, but got {users}. Select fewer.")
        return min(most, limit or most)


def _distinct(methods: Iterable[str | Plugin], built_in: Iterable[str]) -> Iterator[str | Plugin]:
    """Number the users' functions whose name is taken, so that rows and curves tell them apart."""
    taken = Counter(built_in)
    for method in methods:
        if isinstance(method, Plugin):
            taken[method.name] += 1
            if taken[method.name] > 1:
                if ":" in method.base:  # the same file or module, given twice
                    continue
                method = method.renamed(f"{method.base}#{taken[method.name]}")
        yield method


def pairings(selectors: Any, precoders: Any, modulations: Any, defaults: Sequence[Scheme]) -> list[Scheme]:
    """Return every pairing of some lists of methods, or the defaults for none. Warn of those that do not suit."""
    pairs = [scheme[:2] for scheme in defaults]
    if selectors or precoders:
        selectors = selectors or [defaults[-1].selector]
        precoders = precoders or [defaults[-1].precoder]
        pairs = list(
            itertools.product(
                _distinct(map(selector_named, selectors), SELECTORS),
                _distinct(map(precoder_named, precoders), PRECODERS),
            )
        )
    elif not modulations:
        return list(defaults)
    checked = [_checks.choice("modulation", modulation, MODULATIONS) for modulation in modulations or ["bpsk"]]
    schemes = list(dict.fromkeys(Scheme(*pair, modulation) for pair in pairs for modulation in checked))
    for warning in filter(None, dict.fromkeys(scheme.warning() for scheme in schemes)):
        warnings.warn(warning, stacklevel=3)
    return schemes


DEMO_SCHEMES = (Scheme("sus", "mmse"), Scheme("gus", "mpe"), Scheme("phase-aware", "mpe"))
