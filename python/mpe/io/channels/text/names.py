"""What the names in a header say about their columns."""

import re
from collections.abc import Sequence

from ...._checks import shown

_KEYS = {
    "snapshot": r"snapshot|snap|time|timestamp|t|packet|pkt|frame|draw|trial|sample|subcarrier|realization|realisation",
    "user": r"user|ue|k|rx|receiver|station|sta",
    "antenna": r"antenna|ant|m|tx|txantenna|txant|col|column",
    "row": r"row|index|idx|id|no|n|name|label|unnamed0",
}
_PARTS = {"re": {"re", "real"}, "im": {"im", "imag", "imaginary"}}
PART_WORDS = _PARTS["re"] | _PARTS["im"]
POLAR = {"mag", "magnitude", "abs", "amp", "amplitude", "phase", "angle", "arg", "db", "deg", "rad"}
NOT_PARTS = POLAR | {"noise", "snr", "rssi", "power", "weight", "priority", "distance", "freq", "frequency"}


def words(name: str) -> list[str]:
    """Split a name into its words and numbers."""
    return [word.lower() for word in re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])|\d{1,40}", name)]


def stem(name: str) -> str:
    """Return a name's words without its numbers."""
    return " ".join(word for word in words(name) if not word.isdigit())


def key(name: str) -> str | None:
    """Return what a column counts, if its name says."""
    joined = "".join(words(name.replace("#", "No")))
    found = (key for key, names in _KEYS.items() if re.fullmatch(rf"({names})s?(id|idx|index|no|number)?", joined))
    return next(found, None)


def parts(names: Sequence[str]) -> list[tuple[str, str]] | None:
    """Return ("re" or "im", the rest of the name) for each column, if all the names say."""
    split = [words(re.sub(r"^h(?=(re|real|im|imag|r|i)(?![a-z]))", "h_", name, flags=re.IGNORECASE)) for name in names]
    for words_for in (_PARTS, {"re": {"i"}, "im": {"q"}}, {"re": {"r"}, "im": {"i"}}):
        found = [next((part for part in words_for if words_for[part] & set(name)), "") for name in split]
        if set(found) == {"re", "im"}:
            return [(part, " ".join(w for w in name if w not in words_for[part])) for part, name in zip(found, split)]
    return None


def paired(names: list[str], named: list[tuple[str, str]]) -> tuple[list[int], list[int]]:
    """Return the places of the real parts among the names, and of the imaginary part of each."""
    real = [i for i, (part, _) in enumerate(named) if part == "re"]
    imaginary = [i for i, (part, _) in enumerate(named) if part == "im"]
    if sorted(named[i][1] for i in real) != sorted(named[i][1] for i in imaginary):
        raise ValueError(f"the real and imaginary columns do not pair up: {shown(names)}. Mend the header.")
    by_rest = {named[i][1]: i for i in imaginary}
    return real, [by_rest[named[i][1]] for i in real] if len(by_rest) == len(real) else imaginary


def are_known(names: Sequence[str]) -> bool:
    """Whether these can only be column names: labels, and then parts, "h", or a series such as "ant1", "ant2"."""
    values = [name for name in names if name and not key(name)]
    stems = set(map(stem, values))
    return bool(parts(values)) or stems == {"h"} or (len(stems) == 1 < len(set(values)) and stems != {""})
