"""Flags from the fields of a settings class, and the settings back from the flags."""

import argparse
import contextlib
from collections.abc import Callable, Iterable
from typing import Any

from .._fields import Rule, Setting, Settings
from ..settings import LinkSettings
from ._wording import flag_of


def parser_for(rule: Rule) -> Callable[[str], Any]:
    """Return what turns a flag's text into a checked value."""

    def parse(text: str) -> Any:
        value: Any = text
        if rule.kind is not str:
            with contextlib.suppress(ValueError):  # the rule says what is wrong with it
                value = int(text) if text.isdecimal() else float(text)
        try:
            return rule.check("it", value)
        except ValueError as error:
            raise argparse.ArgumentTypeError(str(error)) from None

    return parse


def _stated(default: Any) -> str:
    if default in (None, ""):
        return ""
    return f" (default: {default:g})" if isinstance(default, float) else f" (default: {default})"


def add_setting(parser: Any, kind: type[Settings], name: str, **changes: Any) -> None:
    """Add one field's flag. `changes` are keywords of `add_argument`, for a command that differs."""
    declared: Setting = kind.declared()[name]
    if declared.rule.kind is bool:
        flag = flag_of(f"no_{name}" if declared.default else name)
        summary = f"do not {declared.help}" if declared.default else declared.help
        parser.add_argument(flag, action="store_true", help=summary)
        return
    default = changes.pop("default", declared.default)
    summary = changes.pop("help", declared.help) + _stated(default)
    choices = declared.rule.choices
    keywords = {"choices": choices} if choices else {"type": parser_for(declared.rule)}
    parser.add_argument(flag_of(name), default=default, help=summary, **(keywords | changes))


def add_settings(parser: Any, kind: type[Settings], leave_out: Iterable[str] = ()) -> None:
    """Add a flag for every field."""
    for name in kind.declared():
        if name not in leave_out:
            add_setting(parser, kind, name)


def given(options: argparse.Namespace, kind: type[Settings]) -> dict[str, Any]:
    """Return, as keywords, the fields that a command has flags for. Those that hold None are left out."""
    values = dict(vars(options))
    values |= {name: not values[f"no_{name}"] for name in kind.declared() if f"no_{name}" in values}
    return {name: values[name] for name in kind.declared() if values.get(name) is not None}


def add_link_settings(parser: argparse.ArgumentParser) -> None:
    """Add the flags that both ends must agree on. They hold None unless given, since a file may state them too."""
    group = parser.add_argument_group("the same at both ends")
    for name, declared in LinkSettings.declared().items():
        add_setting(group, LinkSettings, name, default=None, help=declared.help + _stated(declared.default))


def given_link_settings(options: argparse.Namespace) -> dict[str, Any]:
    """Return the link's keywords that were given as flags. Each must have an effect."""
    keywords = given(options, LinkSettings)
    LinkSettings(**keywords).refuse_idle(keywords)
    return keywords
