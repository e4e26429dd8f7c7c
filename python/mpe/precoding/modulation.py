"""The name of a modulation, for callers of `precode` whose H has a row for each stream."""

from ..streams import MODULATIONS


def by_stream(modulation: str) -> str:
    """Return the modulation to give `precode` when H already has a row for each stream."""
    return modulation if MODULATIONS[modulation].axes == (1,) else "auto"
