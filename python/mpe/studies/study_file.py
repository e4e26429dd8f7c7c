"""A study as a TOML file: shared settings, one axis, and the curves. docs/reference/studies.md has the format."""

import contextlib
import os
import sys
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from .. import _checks
from .._arguments import split, suggestion
from .._fields import SWITCH, UNCHECKED, Rule, Settings, one_of
from .._plugins import parameters_of, with_arguments
from ..channels.standard import NAMES
from ..planning.rates import CODE_CHOICES
from ..precoding import precoder_named
from ..selection import selector_named
from ..settings import PlanningSettings
from .captions import scheme_name
from .tables import CAPACITY

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib

VERSION = 1
TAGS = ("label", "axis", "x")  # the columns that a study file adds to its rows
_MOST_BYTES = 1 << 18
_MOST_POINTS = 10_000
_LOADERS = {"selector": selector_named, "precoder": precoder_named}
_OWN = {"version": Rule(int, _checks.integer), "title": UNCHECKED, "wide": SWITCH}
_OF_A_CURVE = {"label": UNCHECKED, "bound": one_of([CAPACITY])}
_KINDS = {bool: "true or false", str: "text in quotes", int: "a whole number", float: "a number"}


class Form(NamedTuple):
    """What one command's studies may say."""

    rules: Mapping[str, Rule]  # by setting
    plots: tuple[str, ...]  # the quantities that can be drawn. The first is the default.


class Case(NamedTuple):
    """One point of one curve."""

    entry: str  # for errors
    tags: dict[str, Any]  # for its row
    settings: dict[str, Any]  # with the methods loaded. The precoder of a bound is `CAPACITY`.


class Study(NamedTuple):
    """A checked file."""

    path: Path
    title: str
    axis: str
    plots: list[str]
    is_wide: bool
    cases: list[Case]


def rules_of(*kinds: type[Settings], planning: Collection[str]) -> dict[str, Rule]:
    """Return the rules of some classes' settings, and of a scheme with some more of the planner's."""
    rules = {name: declared.rule for kind in kinds for name, declared in kind.declared().items()}
    rules |= {name: PlanningSettings.declared()[name].rule for name in (*_LOADERS, "modulation", *planning)}
    return rules | {"code": one_of(CODE_CHOICES), "channel_model": one_of(NAMES), "channels": UNCHECKED}


@contextlib.contextmanager
def naming(path: Path, entry: str = "") -> Iterator[None]:
    """Have an error name the file and the entry."""
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{path}{entry and ', '}{entry}: {str(error).replace('`', '')}") from None


def _known(kind: str, name: Any, names: Collection[str]) -> str:
    if isinstance(name, str) and name in names:
        return name
    cure = suggestion(name, names) or f" Choose from: {', '.join(names)}."
    raise ValueError(f"unknown {kind} {_checks.shown(name)}.{cure}")


def _checked(key: str, value: Any, rules: Mapping[str, Rule]) -> Any:
    rule = rules[_known("key", key, rules)]
    is_mistaken = isinstance(value, bool) != (rule.kind is bool) or (rule.kind is str and not isinstance(value, str))
    if is_mistaken:
        raise ValueError(f"{key} must be {_KINDS[rule.kind]}, but got {_checks.shown(value)}.")
    try:
        return _known(key, value, rule.choices) if rule.choices else rule.check(key, value)
    except ValueError as error:
        hint = " To vary it, put it under [axis]." if isinstance(value, list) else ""
        raise ValueError(f"{error}{hint}") from None


def _axis(table: Any, form: Form) -> tuple[str, list[Any]]:
    if not (isinstance(table, dict) and len(table) == 1):
        raise ValueError("a study needs [axis] with one key, as in snr = [0, 10, 20].")
    ((name, values),) = table.items()
    if not (isinstance(values, list) and values and all(type(value) in (int, float) for value in values)):
        raise ValueError(f"{name} must be a list of numbers, but got {_checks.shown(values)}.")
    for value in values:
        _checks.number(name, value)
    return name, [_checked(name, value, form.rules) if name in form.rules else value for value in dict.fromkeys(values)]


def _loaded(settings: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """Return a curve's settings with its methods loaded, and any channel file found beside the study."""
    loaded = {"modulation": PlanningSettings.modulation, **settings}
    if "channels" in loaded:
        loaded["channels"] = folder / loaded["channels"]
    if loaded.pop("bound", None):
        return loaded | {"selector": "all", "precoder": CAPACITY, "modulation": PlanningSettings.modulation}
    return loaded | {
        key: load(loaded.get(key, getattr(PlanningSettings, key)), folder) for key, load in _LOADERS.items()
    }


def _knobs(settings: Mapping[str, Any]) -> dict[str, Collection[str]]:
    """Return the parameters that each of a curve's methods leaves open."""
    if settings["precoder"] == CAPACITY:
        return {}
    return {key: set(parameters_of(settings[key])) - set(split(str(settings[key]))[1]) for key in _LOADERS}


def _usual_label(own: Mapping[str, Any], settings: Mapping[str, Any]) -> str:
    scheme = {key: str(settings[key]) for key in (*_LOADERS, "modulation")}
    others = (f"{key} {value}" for key, value in own.items() if key not in (*scheme, *_OF_A_CURVE))
    return ", ".join([scheme_name(scheme), *others])


def _document(path: Path) -> dict[str, Any]:
    with path.open("rb") as file:
        data = file.read(_MOST_BYTES + 1)
    if len(data) > _MOST_BYTES:
        raise ValueError(f"a study file has at most {_MOST_BYTES:,} bytes.")
    try:
        document = tomllib.loads(data.decode("utf-8-sig"))
    except (ValueError, RecursionError) as error:
        raise ValueError(f"it is not valid TOML: {error}. Text goes in quotes, and 0.1 needs its 0.") from None
    if document.get("version", VERSION) != VERSION:
        raise ValueError(f"version is {_checks.shown(document['version'])}, but this gr-mpe reads {VERSION}.")
    return document


def read_study(source: str | os.PathLike[str], form: Form) -> Study:
    """Check a whole file, and only then load the methods that it names. Raise a ValueError that names the entry."""
    path = Path(source)
    with naming(path):
        document = _document(path)
        for key in document:
            _known("key", key, [*form.rules, *_OWN, "axis", "curve", "plot"])
        tables = document.pop("curve", None)
        if not (isinstance(tables, list) and tables and all(isinstance(table, dict) for table in tables)):
            raise ValueError("a study needs a [[curve]] for each curve wanted.")
        wanted = document.pop("plot", form.plots[0])
        plots = [
            _known("plot", name, form.plots) for name in (wanted if isinstance(wanted, list) and wanted else [wanted])
        ]
        axis_table = document.pop("axis", None)
        shared = {key: _checked(key, value, {**form.rules, **_OWN}) for key, value in document.items()}
        own = {key: shared.pop(key) for key in _OWN if key in shared}
    with naming(path, "[axis]"):
        axis, values = _axis(axis_table, form)
        if len(values) * len(tables) > _MOST_POINTS:
            count = len(values) * len(tables)
            raise ValueError(
                f"{count:,} points pass the limit of {_MOST_POINTS:,}, and would take {count / 3600:,.0f} hours of a "
                "core at a second each. Split the study."
            )
    rules = {**form.rules, **_OF_A_CURVE}
    curves = {}
    for number, table in enumerate(tables, 1):
        with naming(path, f"curve {number}"):
            curves[f"curve {number}"] = {key: _checked(key, value, rules) for key, value in table.items()}
    cases = _cases(path, shared, curves, axis, values, form)
    return Study(path, own.get("title", ""), axis, list(dict.fromkeys(plots)), own.get("wide", False), cases)


def _cases(
    path: Path,
    shared: Mapping[str, Any],
    curves: Mapping[str, dict[str, Any]],
    axis: str,
    values: list[Any],
    form: Form,
) -> list[Case]:
    """Return every point. A curve or a method that sets the axis itself, or lacks that parameter, is a flat line."""
    cases = []
    labels: dict[str, str] = {}
    parameters: set[str] = set()
    for entry, own in curves.items():
        with naming(path, entry):
            if "bound" in own and (idle := own.keys() & {*_LOADERS, "modulation", "code", "peak"}):
                raise ValueError(f"a bound has no {min(idle)}. Leave that out.")
            settings = _loaded({**shared, **own}, path.parent)
            label = settings.pop("label", None) or _usual_label(own, settings)
            if labels.setdefault(label, entry) != entry:
                raise ValueError(f"it has the label of {labels[label]}, {_checks.shown(label)}. Give it its own.")
            knobs = _knobs(settings)
            parameters.update(*knobs.values())
            for value in values:
                tags = {"label": label, "axis": axis, "x": value}
                if axis in form.rules:
                    changes = {axis: own.get(axis, value)}
                else:
                    changes = {key: with_arguments(settings[key], {axis: value}) for key in knobs if axis in knobs[key]}
                cases.append(Case(entry, tags, settings | changes))
    with naming(path, "[axis]"):
        if axis not in {*form.rules, *parameters} and any(
            f"{axis}=" in str(case.settings[key]) for case in cases for key in _LOADERS
        ):
            raise ValueError(f"every method that has {axis} sets it itself. Leave it out of those that are to vary.")
        _known("setting or parameter", axis, [*form.rules, *parameters])
    return cases
