"""What a command's record says of how it was run."""

import argparse
from typing import Any


def settings_for_record(options: argparse.Namespace) -> dict[str, Any]:
    """Return the command's name and every option that bears on its results."""
    return {name: value for name, value in vars(options).items() if name not in ("run", "record", "json")}
