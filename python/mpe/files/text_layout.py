"""What the columns of a text table mean: a row per user, or a row per entry."""

import math
import re
import warnings
from collections import Counter
from collections.abc import Sequence

import numpy as np

from .._arrays import ComplexArray, IntArray
from .._checks import shown
from .text_table import Table
from .variables import from_parts

LAYOUTS = ("complex", "pairs", "halves", "long")

_KEYS = {
    "snapshot": r"snapshot|snap|time|timestamp|t|packet|pkt|frame|draw|trial|sample|subcarrier|realization|realisation",
    "user": r"user|ue|k|rx|receiver|station|sta",
    "antenna": r"antenna|ant|m|tx|txantenna|txant|col|column",
    "row": r"row|index|idx|id|no|n|name|label|unnamed0",
}
_PARTS = {"re": {"re", "real"}, "im": {"im", "imag", "imaginary"}}
_POLAR = {"mag", "magnitude", "abs", "amp", "amplitude", "phase", "angle", "arg", "db", "deg", "rad"}
_OTHER = {"noise", "snr", "rssi", "power", "weight", "priority", "distance", "freq", "frequency"}


def _words(name: str) -> list[str]:
    return [word.lower() for word in re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])|\d+", name)]


def _stem(name: str) -> tuple[str, ...]:
    return tuple(word for word in _words(name) if not word.isdigit())


def _key(name: str) -> str | None:
    """Return what a column counts, if its name says."""
    joined = "".join(_words(name))
    found = (key for key, names in _KEYS.items() if re.fullmatch(rf"({names})s?(id|idx|index|no|number)?", joined))
    return next(found, None)


def _parts(names: Sequence[str]) -> list[tuple[str, str]] | None:
    """Return ("re" or "im", the rest of the name) for each column, if all the names say."""
    for words_for in (_PARTS, {"re": {"i"}, "im": {"q"}}, {"re": {"r"}, "im": {"i"}}):
        parts = []
        for name in names:
            words = _words(name)
            if words and re.fullmatch(r"h(re|real|im|imag|r|i)", words[0]):
                words[:1] = ["h", words[0][1:]]
            for part, spellings in words_for.items():
                if spellings & set(words):
                    parts.append((part, " ".join(word for word in words if word not in spellings)))
                    break
        if len(parts) == len(names) and {part for part, _ in parts} == {"re", "im"}:
            return parts
    return None


def _paired_by_name(names: Sequence[str], parts: list[tuple[str, str]]) -> tuple[list[int], list[int]]:
    real, imaginary = ([i for i, (part, _) in enumerate(parts) if part == wanted] for wanted in ("re", "im"))
    if sorted(parts[i][1] for i in real) != sorted(parts[i][1] for i in imaginary):
        raise ValueError(f"the real and imaginary columns do not pair up: {shown(list(names))}. Mend the header.")
    by_rest = {parts[i][1]: i for i in imaginary}
    return real, [by_rest[parts[i][1]] for i in real] if len(by_rest) == len(real) else imaginary


def _entries(table: Table, columns: list[int], layout: str | None) -> ComplexArray:
    """Return the (rows, entries) complex numbers that the value columns hold."""
    if not columns:
        raise ValueError("it has columns of labels, and none of channel values.")
    names = [table.names[column] for column in columns]
    for name in names:
        if layout is None and set(_words(name)) & (_POLAR | _OTHER):
            raise ValueError(
                f"the column {shown(name)} does not hold real or imaginary parts of a channel. "
                "Convert it or remove it, or name the layout with layout= (--layout)."
            )
    block = np.array([table.numbers(column) for column in columns]).T
    written_complex = [table.is_complex[column] for column in columns]
    if layout == "complex" or (layout in (None, "long") and any(written_complex)):
        if layout is None and not all(written_complex) and len(block) > 1:
            raise ValueError(
                f"column {columns[written_complex.index(False)] + 1} has no imaginary parts, unlike the others. "
                'Remove it, or give layout="complex" (--layout) if it is an antenna.'
            )
        return _in_numbered_order(names, block)
    if any(written_complex):
        raise ValueError(f'layout="{layout}" needs real columns, but these hold complex numbers. Leave layout= out.')
    if layout in (None, "long") and (parts := _parts(names)):
        real, imaginary = _paired_by_name(names, parts)
        return _in_numbered_order([names[i] for i in real], from_parts(block.real[:, real], block.real[:, imaginary]))
    if layout is None:
        raise ValueError(
            f"its {len(columns)} columns of values are all real, and no header says how they pair up. Give layout= "
            '(--layout): "pairs" for re, im, re, im; "halves" for re, re, im, im; "complex" for real channels.'
        )
    if len(columns) % 2:
        raise ValueError(f'layout="{layout}" needs an even number of value columns, but there are {len(columns)}.')
    halves = np.hsplit(block.real, 2) if layout == "halves" else (block.real[:, ::2], block.real[:, 1::2])
    return from_parts(*halves)


def _positions(table: Table, columns: list[int]) -> tuple[IntArray, int]:
    """Number the distinct labels in some columns: by value, with "ue2" before "ue10". Return them and their count."""

    def sort_key(column: int, row: int) -> tuple[float, list[tuple[int, str]]]:
        number, text = table.values[column][row], table.texts[column][row]
        if not text:
            raise ValueError(f"line {table.lines[row]}, column {column + 1} is empty. Give every row its label.")
        if number is not None and math.isfinite(number.real):
            return number.real, []
        return math.inf, [(len(run) if run.isdigit() else 0, run) for run in re.split(r"(\d+)", text)]

    keys = [tuple((a, tuple(b)) for a, b in (sort_key(c, row) for c in columns)) for row in range(len(table.lines))]
    order = {key: position for position, key in enumerate(sorted(set(keys)))}
    return np.array([order[key] for key in keys]), len(order)


def _gather(table: Table, keys: dict[str, list[int]], entries: ComplexArray) -> ComplexArray:
    """Place each row by its labels. Every combination of them must occur once."""
    positions, sizes = zip(*(_positions(table, columns) for columns in keys.values()))
    seen: dict[tuple[int, ...], int] = {}
    for line, place in zip(table.lines, zip(*positions)):
        if seen.setdefault(place, line) != line:
            raise ValueError(
                f"lines {seen[place]} and {line} have the same {' and '.join(k for k in keys if keys[k])}. "
                'Remove one, or tell them apart with a column named "snapshot".'
            )
    if len(seen) < math.prod(sizes):
        counts = " x ".join(f"{size} {key}s" for key, size in zip(keys, sizes))
        raise ValueError(f"entries are missing: {counts} need {math.prod(sizes):,} rows, but there are {len(seen):,}.")
    result = np.empty((*sizes, entries.shape[1]), complex)
    result[positions] = entries
    return result


def _is_index(table: Table, column: int) -> bool:
    """Whether a column holds row labels: whole numbers that count up from 0 or 1."""
    texts = table.texts[column]
    counts = texts[0] in ("0", "1") and texts == [str(int(texts[0]) + row) for row in range(len(texts))]
    return counts and len(table.texts) > 1


def _is_remark(table: Table, column: int, stems: Counter[tuple[str, ...]]) -> bool:
    """Whether a column has no bearing on the channels: it is empty or all words, and not named like a value."""
    stem = _stem(table.names[column])
    if stem and (stems[stem] > 1 or set(stem) & (_PARTS["re"] | _PARTS["im"])):
        return False
    texts = table.texts[column]
    if _key(table.names[column]):
        return not any(texts)
    garbled = any(re.match(r"[-+(]?[\d.]+([^-:/]*|.*[ij]\)?)$|#", text) for text in texts)
    return not garbled and all(value is None for value in table.values[column])


def _in_numbered_order(names: Sequence[str], entries: ComplexArray) -> ComplexArray:
    """Sort the antennas by the numbers in their columns' names, if those differ in nothing else."""
    if len(set(map(_stem, names))) > 1:
        return entries
    numbers = [[int(word) for word in _words(name) if word.isdigit()] for name in names]
    return entries[:, sorted(range(len(names)), key=numbers.__getitem__)]


def _unnamed_keys(table: Table, columns: list[int], layout: str | None) -> dict[str, list[int]] | None:
    """Find ([snapshot,] user, antenna) before the values of a table whose header does not name them."""
    labels = columns[: -1 if table.is_complex[columns[-1]] else -2]
    if len(labels) not in (2, 3):
        if layout == "long":
            raise ValueError(
                'layout="long" needs the columns [snapshot,] user, antenna, and then re, im or a complex value.'
            )
        return None
    keys = {"snapshot": labels[:-2], "user": labels[-2:-1], "antenna": labels[-1:]}
    if layout is None:
        if not all(text.isdecimal() for column in labels for text in table.texts[column]):
            return None
        sizes = [len(set(table.texts[column])) for column in labels]
        if math.prod(sizes) != len(table.lines) or min(sizes[-2:]) < 2:
            return None
    return keys


def _warn_of_blocks(lines: list[int]) -> None:
    breaks = [0, *(np.flatnonzero(np.diff(lines) > 1) + 1), len(lines)]
    heights = set(np.diff(breaks))
    if len(breaks) > 2 and len(heights) == 1 and heights != {1}:
        warnings.warn(
            f"Empty lines cut the table into {len(breaks) - 1} equal blocks, which were read as one matrix. "
            "If each is a snapshot, give shape=(users, antennas) (--shape).",
            stacklevel=5,
        )


def channels_from(table: Table, layout: str | None, shaped: bool) -> ComplexArray:
    """Return (users, antennas) or (snapshots, users, antennas). `shaped` says that the caller gave a shape."""
    named: dict[str | None, list[int]] = {key: [] for key in (*_KEYS, None)}
    stems = Counter(map(_stem, table.names))
    for column, name in enumerate(table.names):
        if not _is_remark(table, column, stems):
            is_unnamed_index = not (column or name) and any(table.names) and all(map(str.isdecimal, table.texts[0]))
            named["row" if is_unnamed_index else _key(name)].append(column)
    values = named[None]
    keys = None
    if named["antenna"]:
        keys = {"snapshot": named["snapshot"], "user": named["user"] or named["row"], "antenna": named["antenna"]}
    elif values and layout in (None, "long") and not named["user"] and not _parts([table.names[c] for c in values]):
        keys = _unnamed_keys(table, values, layout)
        if keys is None and _is_index(table, values[0]) and len(values) > 1:
            keys = _unnamed_keys(table, values[1:], None)
        if keys:
            values = values[values.index(keys["antenna"][0]) + 1 :]
    if keys:
        unnamed_pair = len(values) == 2 and not any(table.names[column] for column in values)
        entries = _entries(table, values, "long" if unnamed_pair else layout)
        if entries.shape[1] != 1:
            raise ValueError(f"a row per entry needs one complex value, but each row has {entries.shape[1]}.")
        return _gather(table, keys, entries)[..., 0]

    if values and _is_index(table, values[0]) and (any(table.is_complex) or (len(values) % 2 and layout != "complex")):
        values = values[1:]
    entries = _entries(table, values, layout)
    if named["snapshot"] and named["user"]:
        return _gather(table, {"snapshot": named["snapshot"], "user": named["user"]}, entries)
    if named["snapshot"] and not shaped:
        raise ValueError('it has a snapshot column but no "user" column. Add one, or give shape=(users, antennas).')
    if not shaped:
        labels = [table.texts[column] for column in named["user"]]
        if labels and len(set(zip(*labels))) < len(entries):
            raise ValueError('a user has several rows. Add a column named "snapshot" or "antenna", or give shape=.')
        _warn_of_blocks(table.lines)
    return entries
