"""Between PMTs and Python values. `pmt.to_pmt` and `pmt.to_python` are too slow and too lenient for this."""

import functools
import struct
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pmt

from .._limits import MAX_MESSAGE_ITEMS

Pmt = Any

symbol: Callable[[str], Pmt] = functools.lru_cache(maxsize=256)(pmt.intern)

_VECTOR_TYPES = [
    (getattr(pmt, f"is_{name}vector"), getattr(pmt, f"{name}vector_elements"), dtype)
    for name, dtype in {
        "f64": np.float64,
        "s64": np.int64,
        "c32": np.complex64,
        "u8": np.uint8,
        "c64": np.complex128,
        "f32": np.float32,
        "s32": np.int32,
        "u64": np.uint64,
        "u32": np.uint32,
        "s16": np.int16,
        "u16": np.uint16,
        "s8": np.int8,
    }.items()
]
_VECTOR_MAKERS = {"c": pmt.init_c32vector, "f": pmt.init_f64vector, "i": pmt.init_s64vector, "u": pmt.init_u8vector}
_MAKERS: dict[type, Callable[[Any], Pmt]] = {
    bool: pmt.from_bool,
    int: pmt.from_long,
    float: pmt.from_double,
    complex: pmt.from_complex,
    str: symbol,
    bytes: lambda data: _vector(np.frombuffer(data, np.uint8)),
    tuple: lambda items: pmt.make_tuple(*map(encode, items)),
    np.ndarray: lambda array: _vector(array),
}
MAX_KEYS = 64
_MAX_SEQUENCE = 1 << 14
_SHORT_VECTOR = 64  # items, up to which a list is the faster way to and from a PMT
_SERIALISED = {"c": (10, ">c8"), "f": (9, ">f8"), "i": (7, ">i8"), "u": (0, "u1")}  # PMT's type, and its items


def _vector(array: np.ndarray) -> Pmt:
    if array.size <= _SHORT_VECTOR:
        return _VECTOR_MAKERS[array.dtype.kind](array.size, array.ravel().tolist())
    kind, items = _SERIALISED[array.dtype.kind]
    with np.errstate(over="ignore"):  # what does not fit is infinite, as it is by the other way
        content = array.astype(items).tobytes()
    return pmt.deserialize_str(struct.pack(">BBIBB", 10, kind, array.size, 1, 0) + content)


def encode(value: Any) -> Pmt:
    """Return a number, string, tuple or array as a PMT. Arrays are flattened, and complex ones become c32."""
    if isinstance(value, np.generic):
        value = value.item()
    return _MAKERS[type(value)](value)


def dictionary(fields: Mapping[str, Any]) -> Pmt:
    """Return a PMT dictionary of the fields that are not None."""
    result = pmt.make_dict()
    for key, value in reversed(list(fields.items())):
        if value is not None:
            result = pmt.dict_add(result, symbol(key), encode(value))
    return result


def pdu(fields: Mapping[str, Any], data: np.ndarray | bytes) -> Pmt:
    """Return a PDU."""
    return pmt.cons(dictionary(fields), encode(data))


def float_pdu(fields: Mapping[str, Any], data: np.ndarray) -> Pmt:
    """Return a PDU of float32, which is all that the stock displays take."""
    return pmt.cons(dictionary(fields), pmt.init_f32vector(len(data), data.tolist()))


def _scalar(value: Pmt) -> Any:
    if pmt.is_integer(value):
        return pmt.to_long(value)
    if pmt.is_real(value):
        return pmt.to_double(value)
    if pmt.is_uint64(value):
        return pmt.to_uint64(value)
    if pmt.is_complex(value):
        return pmt.to_complex(value)
    if pmt.is_bool(value):
        return pmt.to_bool(value)
    return pmt.symbol_to_string(value) if pmt.is_symbol(value) else NotImplemented


def _long_vector(value: Pmt, length: int) -> np.ndarray:
    """Read a vector from its serialised form, which spares a Python object for each item."""
    dtype = np.dtype(next(dtype for matches, _, dtype in _VECTOR_TYPES if matches(value)))
    data = pmt.serialize_str(value)
    return np.frombuffer(data, dtype.newbyteorder(">"), length, len(data) - length * dtype.itemsize).astype(dtype)


def decode(value: Pmt, name: str) -> Any:
    """Return a scalar, a uniform vector (as an array) or a flat tuple or vector (as a list)."""
    is_uniform = pmt.is_uniform_vector(value)
    if not is_uniform and (scalar := _scalar(value)) is not NotImplemented:
        return scalar
    if is_uniform or pmt.is_tuple(value) or pmt.is_vector(value):
        length = pmt.length(value)
        limit = MAX_MESSAGE_ITEMS if is_uniform else _MAX_SEQUENCE
        if length > limit:
            raise ValueError(f"{name} has {length:,} items, past the limit of {limit:,}.")
        if is_uniform and length > _SHORT_VECTOR:
            return _long_vector(value, length)
        if is_uniform:
            for matches, elements, dtype in _VECTOR_TYPES:
                if matches(value):
                    return np.array(elements(value) if length else (), dtype)
        item = pmt.tuple_ref if pmt.is_tuple(value) else pmt.vector_ref
        items = [_scalar(item(value, index)) for index in range(length)]
        if NotImplemented not in items:
            return items
    raise ValueError(f"{name} must be a number or a flat vector of numbers.")


def items(chain: Pmt) -> list[Pmt]:
    """Return the items of a short PMT list. The bound also ends a list that loops."""
    found: list[Pmt] = []
    while pmt.is_pair(chain) and len(found) < MAX_KEYS:
        found.append(pmt.car(chain))
        chain = pmt.cdr(chain)
    if not pmt.is_null(chain):
        raise ValueError(f"expected a dictionary or list of at most {MAX_KEYS} entries.")
    return found


class Fields:
    """A PMT dictionary whose values are decoded when asked for, so that foreign keys do no harm."""

    def __init__(self, meta: Pmt) -> None:
        self.raw: dict[str, Pmt] = {}
        room = MAX_KEYS
        try:
            while pmt.is_pair(meta) and (room := room - 1) >= 0:  # the bound also ends a list that loops
                entry = pmt.car(meta)
                meta = pmt.cdr(meta)
                self.raw.setdefault(pmt.symbol_to_string(pmt.car(entry)), pmt.cdr(entry))
        except (ValueError, RuntimeError):
            raise ValueError("expected a dictionary with symbols for keys.") from None
        if not pmt.is_null(meta):
            raise ValueError(f"expected a dictionary of at most {MAX_KEYS} entries.")

    def __getitem__(self, key: str) -> Any:
        if key not in self.raw:
            raise ValueError(f'the key "{key}" is missing.')
        return decode(self.raw[key], key)

    def get(self, key: str, default: Any = None) -> Any:
        """Return a value, or `default` if its key is absent."""
        return self[key] if key in self.raw else default


class PlainFields(Fields):
    """A dictionary that was read from its serialised form, and so is decoded already."""

    def __init__(self, values: dict[str, Any]) -> None:
        self.raw = values

    def __getitem__(self, key: str) -> Any:
        value = self.raw.get(key)
        if value is None:
            raise ValueError(f'the key "{key}" is missing.')
        return value


class PlainPdu(NamedTuple):
    """A PDU that was read from its serialised form. `split_pdu` takes it as it does a PMT."""

    fields: PlainFields
    data: np.ndarray


def look_up(meta: Pmt, key: str) -> Any:
    """Return one value of a PMT dictionary, at a tenth of the cost of `Fields`."""
    value = pmt.dict_ref(meta, symbol(key), pmt.PMT_NIL) if pmt.is_dict(meta) else pmt.PMT_NIL
    return decode(value, key)


def split_pdu(message: Pmt) -> tuple[Fields, np.ndarray]:
    """Return a PDU's metadata and its data."""
    if isinstance(message, PlainPdu):
        return message
    if not pmt.is_pair(message) or not pmt.is_uniform_vector(pmt.cdr(message)):
        raise ValueError("expected a PDU: a pair of a dictionary and a uniform vector.")
    return Fields(pmt.car(message)), decode(pmt.cdr(message), "the PDU's data")
