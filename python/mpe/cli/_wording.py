"""The library's messages name arguments. On the command line, those are flags."""

import argparse
import re

_ARGUMENT = re.compile(r"`(?P<name>[a-z_]+)(?:=(?P<value>[^`]+))?`|^(?P<subject>[a-z_]+)(?= must )")
_flags: set[str] = set()  # of the command that is running


def flag_of(name: str) -> str:
    """Return the flag of a keyword."""
    return "--" + name.replace("_", "-")


def use_flags_of(parser: argparse.ArgumentParser) -> None:
    """Have `in_flags` speak of this command's flags."""
    _flags.clear()
    _flags.update(parser._option_string_actions)


def in_flags(message: str) -> str:
    """Turn the arguments that a message of the library names into the running command's flags.

    The library writes `name` or `name=value` in backticks, or begins with "name must".
    """

    def as_flag(found: re.Match[str]) -> str:
        name = found["name"] or found["subject"]
        value = found["value"]
        flag = flag_of(f"no_{name}" if value == "False" else name)
        if flag not in _flags:
            return found[0]
        return flag if value in (None, "True", "False") else flag + " " + value.strip('"')

    return _ARGUMENT.sub(as_flag, message)
