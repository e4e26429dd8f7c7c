"""What the columns of a text table mean: a row per user, or a row per entry."""

import math
import re
from collections import Counter

import numpy as np

from ...._arrays import ComplexArray, IntArray
from ...._checks import shown
from ..options import Options
from ..variables import from_parts
from .names import NOT_PARTS, PART_WORDS, are_known, key, paired, parts, stem, words
from .numbers import COMPLEX, WHOLE, WORD
from .table import Table

LAYOUTS = ("complex", "pairs", "halves", "long")

Keys = dict[str, list[int]]  # the columns that label snapshots, users and antennas


def _natural_order(word: str) -> list[tuple[int, str]]:
    return [(len(run) if run.isdigit() else 0, run) for run in re.split(r"(\d+)", word)]


def _positions(table: Table, columns: list[int]) -> tuple[IntArray, int]:
    """Number the distinct labels in some columns: by value, with "ue2" before "ue10". Return them and their count."""
    table.check(np.array(columns, int), WORD)
    runs = [_natural_order(word) for word in table.words]
    ranks = np.argsort(sorted(range(len(runs)), key=runs.__getitem__))
    positions = np.zeros(len(table.lines), int)
    for column in columns:
        labels = table.values[:, column].real.copy()
        is_word = table.kinds[:, column] < WHOLE
        labels[is_word] = ranks[labels[is_word].astype(int)]
        for digit in (is_word, np.unique(labels, return_inverse=True)[1]):
            positions = np.unique(positions * 2 * len(labels) + digit, return_inverse=True)[1]
    return positions, positions.max() + 1


def _named_columns(table: Table, index: bool | None) -> tuple[Keys, IntArray]:
    """Return the columns that the header names as labels, and those that are left for values."""
    is_known = are_known(list(table.names.values()))
    title = None if is_known else table.title
    roles = {column: key(name) for column, name in table.names.items() if key(name) and table.highest[column]}
    if table.names and not table.names.get(0) and table.is_whole[0] and not (title and title.is_comment):
        roles[0] = "row"
    numeric = [column for column in roles if table.highest[column] >= WHOLE]
    counted = table.values[:, [column for column in numeric if roles[column] != "snapshot"]]
    is_unlikely = len(roles) == len(table.highest) or (counted != counted.round()).any()
    lists_entries = "antenna" in roles.values() and not is_unlikely
    if COMPLEX in table.highest[numeric] or (title and is_unlikely):
        roles = {}  # these are no labels, so those were no names
        table.names = {}
    elif numeric and table.title and (title or (table.title.is_comment and not lists_entries)):
        table.doubts["names"] = (
            f"Line {table.title.line} was read as the columns' names, so column {numeric[0] + 1} holds labels. "
            "Give `header=True` if so, or `header=False` if that line is a remark."
        )
    if index is False and roles.get(0) == "row" and 0 in numeric:
        del roles[0]
    is_value = table.highest > WORD
    stems = Counter(map(stem, table.names.values()))
    for column, name in table.names.items():
        is_value[column] |= bool(stem(name) and (stems[stem(name)] > 1 or PART_WORDS & set(words(name))))
    if index:
        roles.setdefault(int((table.highest > 0).argmax()), "row")
    is_value[list(roles)] = False
    if not is_value.any():
        raise ValueError("it has columns of labels, and none of channel values.")
    keys = {kind: [c for c in roles if roles[c] == kind] for kind in ("snapshot", "user", "antenna", "row")}
    return keys, np.flatnonzero(is_value)


def _is_grid(table: Table, labels: IntArray) -> bool:
    """Whether some columns could list every ([snapshot,] user, antenna) once."""
    sizes = [_positions(table, [column])[1] for column in labels] if table.is_whole[labels].all() else [0]
    return math.prod(sizes) == len(table.lines) and min(sizes[-2:]) > 1


def columns_of(table: Table, options: Options) -> tuple[Keys, IntArray]:
    """Return the columns of labels, and those of values."""
    keys, values = _named_columns(table, options.index)
    for column in np.flatnonzero(table.highest[values[0] :] <= WORD) + values[0]:
        is_among = column < values[-1]
        has_words = bool(table.highest[column])
        if (is_among and not has_words) or ((is_among or has_words) and not table.names.get(column)):
            table.doubts["words"] = f"Column {column + 1} has no numbers, and was left out. Remove it, or name it."
    names = table.names_of(values)
    layout = options.layout
    if keys["antenna"] or parts(names):
        return keys, values
    first = table.values[:, values[0]]
    name = stem(table.names.get(values[0], ""))
    is_said = options.index is not None or (not table.title and (name == "h" or key(name) == "antenna"))
    rises = not is_said and first[0] in (0, 1) and (np.diff(first) == 1).all()
    counts = rises and table.is_whole[values[0]]
    labels = values[: -1 if table.highest[values[-1]] == COMPLEX else -2]
    grids = [labels, labels[1:]] if counts else [labels]
    for grid in [] if keys["user"] else grids:
        if len(grid) in (2, 3) and (layout == "long" or (not layout and _is_grid(table, grid))):
            if not layout:
                options_needed = '`layout="long"`' if grid is labels else '`layout="long"` and `index=True`'
                table.doubts["long"] = (
                    f"Columns {grid[-2] + 1} and {grid[-1] + 1} were read as user and antenna. "
                    f"Give {options_needed} if so, or another layout if not."
                )
            return {"snapshot": [*grid[:-2]], "user": [grid[-2]], "antenna": [grid[-1]]}, values[len(labels) :]
    if layout == "long" and not keys["user"]:
        raise ValueError('`layout="long"` needs the columns [snapshot,] user, antenna, and re, im or a complex value.')
    is_index = counts and (COMPLEX in table.highest or (len(values) % 2 and layout != "complex"))
    may_be = (counts or (rises and len(first) > 1)) and (layout == "complex" or COMPLEX in table.highest)
    if len(values) > 1 and (is_index or (may_be and not (keys["row"] or keys["user"]))):
        table.doubts["index"] = (
            f"Column {values[0] + 1} may be data or number the rows, and was {'left out' if is_index else 'kept'}. "
            "Give `index=False` if it is data, or `index=True` if not."
        )
    return keys, values[1:] if is_index and len(values) > 1 else values


def _in_numbered_order(table: Table, names: list[str], entries: ComplexArray) -> ComplexArray:
    """Sort the antennas by the numbers in their columns' names, if those differ in nothing else."""
    numbers = [[int(word) for word in words(name) if word.isdigit()] for name in names]
    if len(set(map(stem, names))) > 1 or numbers == sorted(numbers) or (table.title and not are_known(names)):
        return entries
    if table.title:
        table.doubts["order"] = f"Sorted the columns by line {table.title.line}. Give `header=True` or `header=False`."
    return entries[:, sorted(range(len(names)), key=numbers.__getitem__)]


def _entries(table: Table, columns: IntArray, layout: str | None, index: bool | None) -> ComplexArray:
    """Return the (rows, entries) complex numbers that the value columns hold."""
    names = table.names_of(columns)
    is_complex = table.highest[columns] == COMPLEX
    for name in (name for name, is_pair in zip(names, is_complex) if not is_pair and NOT_PARTS & set(words(name))):
        problem = f"column {shown(name)} does not hold real or imaginary parts of a channel. Convert it or remove it"
        if layout is None:
            raise ValueError(f"the {problem}.")
        table.doubts["other"] = f"The {problem}, or give `header=False` if its name is wrong."
    table.check(columns, WHOLE)
    block = table.values if len(columns) == len(table.highest) else table.values[:, columns]
    if layout == "complex" or (layout in (None, "long") and is_complex.any()):
        must_be_complex = is_complex[1:] if index is False else is_complex
        if layout is None and not must_be_complex.all() and len(block) > 1:
            raise ValueError(
                f"column {columns[is_complex.argmin()] + 1} has no imaginary parts, unlike the others. Give "
                '`layout="complex"` if it is an antenna, or `index=True` if it numbers the rows.'
            )
        return _in_numbered_order(table, names, block)
    if is_complex.any():
        raise ValueError(f'`layout="{layout}"` needs real columns, but these hold complex numbers. Leave `layout` out.')
    named = parts(names) if layout in (None, "long") else None
    if named:
        real, imaginary = paired(names, named)
        entries = from_parts(block.real[:, real], block.real[:, imaginary])
        return _in_numbered_order(table, [names[i] for i in real], entries)
    if layout is None:
        raise ValueError(
            f"its {len(columns)} columns of values are all real, and no header says how they pair up. Give `layout`: "
            '"pairs" for re, im, re, im; "halves" for re, re, im, im; "complex" for real channels.'
        )
    if len(columns) % 2:
        raise ValueError(f'`layout="{layout}"` needs an even number of value columns, but there are {len(columns)}.')
    if layout == "halves":
        return from_parts(*np.hsplit(block.real, 2))
    return from_parts(block.real[:, ::2], block.real[:, 1::2])


def _gather(table: Table, keys: Keys, entries: ComplexArray) -> ComplexArray:
    """Place each row by its labels. Every combination of them must occur once."""
    sizes = [_positions(table, columns)[1] for columns in keys.values()]
    places, count = _positions(table, [column for columns in keys.values() for column in columns])
    if count < len(places):
        first, second = table.lines[places == np.bincount(places).argmax()][:2]
        raise ValueError(
            f"lines {first} and {second} have the same {' and '.join(k for k in keys if keys[k])}. "
            'Remove one, or tell them apart with a column named "snapshot".'
        )
    if count < math.prod(sizes):
        counts = " x ".join(f"{size} {key}s" for key, size in zip(keys, sizes))
        raise ValueError(f"entries are missing: {counts} need {math.prod(sizes):,} rows, but there are {count:,}.")
    return entries[np.argsort(places)].reshape(*sizes, -1)


def channels_from(table: Table, options: Options) -> ComplexArray:
    """Return (users, antennas) or (snapshots, users, antennas)."""
    keys, values = columns_of(table, options)
    is_pair = keys["antenna"] and len(values) == 2 and not any(table.names_of(values))
    entries = _entries(table, values, "long" if is_pair else options.layout, options.index)
    snapshot = keys["snapshot"]
    user = keys["user"]
    if keys["antenna"]:
        if entries.shape[1] != 1:
            raise ValueError(f"a row per entry needs one complex value, but each row has {entries.shape[1]}.")
        keys = {"snapshot": snapshot, "user": user or keys["row"], "antenna": keys["antenna"]}
        return _gather(table, keys, entries)[..., 0]
    if snapshot and user:
        return _gather(table, {"snapshot": snapshot, "user": user}, entries)
    if not options.axes and {stem(name) for name in table.names_of(values)} in ({"user"}, {"ue"}):
        table.doubts["axes"] = 'Columns named as users were read as antennas. If they are users, give `axes="au"`.'
    if options.shape:
        return entries
    if snapshot:
        raise ValueError(
            'it has a snapshot column but no "user" column. Add one, or give the users and antennas in `shape`.'
        )
    if user and _positions(table, user)[1] < len(entries):
        raise ValueError('a user has several rows. Add a column named "snapshot" or "antenna", or give `shape`.')
    heights = np.diff([0, *np.flatnonzero(np.diff(table.lines) > 1) + 1, len(entries)])
    if len(heights) > 1 and heights.min() == heights.max() > 1:
        table.doubts["blocks"] = (
            f"Empty lines cut the table into {len(heights)} equal blocks, which were read as one matrix. "
            "If each is a snapshot, give the users and antennas in `shape`."
        )
    return entries
