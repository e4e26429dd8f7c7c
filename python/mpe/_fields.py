"""How a setting is declared, and how its check and its keyword follow from that."""

import dataclasses
import functools
import inspect
import math
from collections.abc import Callable, Collection, Mapping
from typing import Any, NamedTuple, TypeVar, cast

from . import _checks

Function = TypeVar("Function", bound=Callable[..., Any])
Kind = TypeVar("Kind", bound="Settings")


class Rule(NamedTuple):
    """The values that a setting takes. `check(name, value)` returns one in its working form, or raises a ValueError."""

    kind: type
    check: Callable[[str, Any], Any]
    choices: tuple[str, ...] | None = None


def whole(low: int = 0, high: int = 2**63 - 1, multiple_of: int = 1) -> Rule:
    """Return the rule for a whole number from `low` to `high`."""

    def check(name: str, value: Any) -> int:
        number = _checks.integer(name, value, low, high)
        if number % multiple_of:
            raise ValueError(f"{name} must be a multiple of {multiple_of}, but got {number}.")
        return number

    return Rule(int, check)


def real(low: float = -math.inf, high: float = math.inf) -> Rule:
    """Return the rule for a finite number from `low` to `high`."""
    return Rule(float, functools.partial(_checks.number, low=low, high=high))


def one_of(choices: Collection[str]) -> Rule:
    """Return the rule for a name from a list."""
    return Rule(str, functools.partial(_checks.choice, options=choices), tuple(choices))


POSITIVE = Rule(float, _checks.positive)
SWITCH = Rule(bool, lambda _, value: bool(value))
UNCHECKED = Rule(str, lambda _, value: value)  # a driver's text, or a name that its own table checks


class Setting(NamedTuple):
    """All that is stated of one field. If its default is None, None is also one of its values."""

    default: Any
    rule: Rule
    help: str
    waveform: str | None = None  # the only one that has this setting
    since: tuple[int, int, int] = (1, 0, 0)  # the version of the SigMF extension that first stored it


def setting(default: Any, rule: Rule, help: str, **more: Any) -> Any:
    """Declare a field of a `Settings` class."""
    return dataclasses.field(default=default, metadata={"setting": Setting(default, rule, help, **more)})


@dataclasses.dataclass(frozen=True)
class Settings:
    """A frozen dataclass whose fields are checked as it is made."""

    def __post_init__(self) -> None:
        for name, declared in self.declared().items():
            value = getattr(self, name)
            if value is not declared.default and self.applies(name):
                object.__setattr__(self, name, declared.rule.check(name, value))

    @classmethod
    @functools.cache
    def declared(cls) -> dict[str, Setting]:
        """Return each field's declaration, by name."""
        return {field.name: field.metadata["setting"] for field in dataclasses.fields(cls)}

    @classmethod
    def among(cls: type[Kind], values: Mapping[str, Any]) -> Kind:
        """Return the settings that stand among some other named values."""
        return cls(**{name: values[name] for name in cls.declared() if name in values})

    def applies(self, name: str) -> bool:
        """Whether a field has any effect, given the others. One that has none is not checked."""
        return True

    def as_dict(self) -> dict[str, Any]:
        """Return every field by name, as keywords or for a record."""
        return {name: getattr(self, name) for name in self.declared()}


def keywords_from(*kinds: type[Settings]) -> Callable[[Function], Function]:
    """Give a function that ends in `**settings` a keyword for each field that it does not name itself.

    They show in its signature and its help, and any other keyword raises a TypeError.
    """

    def decorate(function: Function) -> Function:
        signature = inspect.signature(function)
        *parameters, _ = signature.parameters.values()
        lines = []
        for field in (field for kind in kinds for field in dataclasses.fields(kind)):
            if field.name not in signature.parameters:
                keyword = inspect.Parameter(field.name, inspect.Parameter.KEYWORD_ONLY, default=field.default)
                parameters.append(keyword.replace(annotation=field.type))
                lines.append(f"    {field.name}: {field.metadata['setting'].help}.")
        signature = signature.replace(parameters=parameters)

        @functools.wraps(function)
        def checked(*arguments: Any, **keywords: Any) -> Any:
            for name in keywords.keys() - signature.parameters.keys():
                raise TypeError(f"{function.__qualname__}() got an unexpected keyword argument {name!r}")
            return function(*arguments, **keywords)

        cast(Any, checked).__signature__ = signature
        checked.__doc__ = "\n".join([inspect.cleandoc(function.__doc__ or ""), "", "Settings:", *lines]).strip()
        return cast(Function, checked)

    return decorate
