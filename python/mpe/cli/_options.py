"""Flags and output that several subcommands share."""

import argparse
import inspect
import json
import math
import re
import sys
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

from .. import _checks, _fields
from .._arguments import split_list
from ..io.records import plain
from ..precoding import PRECODERS, precoder_named
from ..selection import SELECTORS, selector_named
from ..settings import PlanningSettings, RoomSettings
from ..streams import MODULATIONS
from ..studies.tables import Row, has_usual_modulation
from ._settings import add_setting, parser_for
from ._wording import in_flags

_MOST_VALUES = 10_000
_OWN = "or your own as file.py:function or module:function. Arguments may follow, as in name(key=0.5)"
SCHEME_COLUMNS = {
    "selector": ("selector", "s"),
    "precoder": ("precoder", "s"),
    "modulation": ("modulation", "s"),
    "snr_db": ("SNR dB", "g"),
    "users_served": ("users served", ".2f"),
}


def argument(convert: Callable[[str], Any]) -> Callable[[str], Any]:
    def parse(text: str) -> Any:
        try:
            return convert(text)
        except ValueError as error:
            raise argparse.ArgumentTypeError(str(error)) from None

    return parse


def whole(low: int, high: int = 2**63 - 1) -> Callable[[str], int]:
    """Return a parser for a whole number in a range."""
    return parser_for(_fields.whole(low, high))


def real(low: float = -math.inf, high: float = math.inf) -> Callable[[str], float]:
    """Return a parser for a finite number in a range."""
    return parser_for(_fields.real(low, high))


positive = parser_for(_fields.POSITIVE)
selector = argument(selector_named)
precoder = argument(precoder_named)


def one_of(name: str, options: Collection[str]) -> Callable[[str], str]:
    """Return a parser for a name from a list."""
    return argument(lambda text: _checks.choice(name, text, options))


def _expand(text: str) -> list[str]:
    """Expand a range, first:last:step, which includes its end."""
    if text.count(":") != 2 or ".py:" in text or "(" in text:
        return [text]
    first, last, step = map(real(), text.split(":"))
    if step <= 0 or not 0 <= (last - first) / step < _MOST_VALUES:
        raise argparse.ArgumentTypeError(f"{text} must be first:last:step, rising, with under {_MOST_VALUES:,} values.")
    return [f"{first + index * step:.12g}" for index in range(int((last - first) / step + 1e-9) + 1)]


class _Joined(argparse.Action):
    def __call__(self, parser: Any, namespace: Any, values: Any, option_string: Any = None) -> None:
        before = getattr(namespace, self.dest)
        joined = [*(() if before is self.default else before), *(value for group in values for value in group)]
        setattr(namespace, self.dest, list(dict.fromkeys(joined)))


def add_list(parser: Any, flag: str, item: Callable[[str], Any], default: Any, summary: str) -> None:
    """Add a flag that takes values apart, with commas, as first:last:step, or by being repeated."""
    parser._negative_number_matcher = re.compile(r"-\.?\d")  # so that -5:10:5 is a value, not a flag
    shown = f" (default: {' '.join(format(value, 'g') for value in default)})" if default else ""

    def parse(text: str) -> list[Any]:
        return [item(value) for part in split_list(text) for value in _expand(part)]

    parser.add_argument(flag, nargs="+", action=_Joined, type=parse, default=default, help=summary + shown)


def add_value(parser: Any, flag: str, kind: Callable[[str], Any], default: Any, summary: str, **more: Any) -> None:
    """Add a flag that takes one value."""
    shown = "" if default in (None, "") else " (default: %(default)s)"
    parser.add_argument(flag, type=kind, default=default, help=summary + shown, **more)


def add_switch(parser: Any, flag: str, summary: str) -> None:
    """Add a flag that takes no value."""
    parser.add_argument(flag, action="store_true", help=summary)


def add_comparison(parser: argparse.ArgumentParser, snrs: list[float]) -> None:
    """Add the flags of a command that compares cases over SNRs."""
    add_list(parser, "--snr", parser_for(RoomSettings.declared()["snr"].rule), snrs, "in dB")
    add_list(parser, "--selector", selector, None, f"any of: {', '.join(SELECTORS)}, {_OWN}")
    add_list(parser, "--precoder", precoder, None, f"any of: {', '.join(PRECODERS)}, {_OWN}")
    add_list(parser, "--modulation", one_of("modulation", MODULATIONS), None, f"any of: {', '.join(MODULATIONS)}")
    add_value(parser, "--seed", whole(0), 0, "the same seed gives the same results")
    add_switch(parser, "--json", "print the results as JSON")


def add_scheme(parser: argparse.ArgumentParser) -> None:
    """Add the flags of a command that runs one case."""
    add_setting(parser, PlanningSettings, "selector", type=selector, help=f"one of: {', '.join(SELECTORS)}, {_OWN}")
    add_setting(parser, PlanningSettings, "precoder", type=precoder, help=f"one of: {', '.join(PRECODERS)}, {_OWN}")
    add_setting(parser, PlanningSettings, "modulation")


def keywords_for(function: Callable[..., Any], options: argparse.Namespace) -> dict[str, Any]:
    """Return the flags that a function has keywords for. Those that hold None are left out."""
    keywords = inspect.signature(function).parameters
    return {name: value for name, value in vars(options).items() if name in keywords and value is not None}


def check_study(options: argparse.Namespace, allowed: Collection[str]) -> None:
    """Refuse the flags that a study file would override, and a stray value that was taken for one."""
    if not (options.study.suffix == ".toml" or options.study.exists()):
        raise ValueError(
            f"{options.study} is no study file. If it is a second value for a flag that takes one, vary that under "
            "[axis] in a study file."
        )
    for flag in options.flags:
        if flag not in allowed:
            raise ValueError(f"{flag} does not go with a study file. Put it in the file.")


def columns_for(rows: Sequence[Row], columns: Mapping[str, tuple[str, str]]) -> dict[str, tuple[str, str]]:
    """Return the columns that the rows have, without the modulation and the streams where they say nothing new."""
    hidden = ("modulation", "streams") if all(map(has_usual_modulation, rows)) else ()
    return {key: column for key, column in columns.items() if key in rows[0] and key not in hidden}


def say(text: str) -> None:
    """Tell the user something that is not a result."""
    print(in_flags(text), file=sys.stderr, flush=True)


def print_json(value: Any) -> None:
    """Print strict JSON, with null for NaN."""
    print(json.dumps(plain(value), indent=2))
