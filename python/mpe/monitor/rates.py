"""The streams' rates, from the numbers that statuses and records give."""

from collections.abc import Sequence

from ..phy.coding.codes import NAMES_BY_PLACE
from ..streams import MAX_BITS, Stream, modulation_of


def stream_of(user: int, symbol_bits: int, code_place: int) -> Stream | None:
    """Return a stream, or None if this release does not know its rate. A place of -1 stands for no code."""
    if not (1 <= symbol_bits <= MAX_BITS and -1 <= code_place < len(NAMES_BY_PLACE)):
        return None
    return Stream(user, bits=symbol_bits, code=NAMES_BY_PLACE[max(code_place, 0)])


def rate_of(streams: Sequence[Stream]) -> str:
    """Return what one user's streams add up to, such as "BPSK", "16QAM ldpc-3/4" or "8PAM ldpc-2/3 + BPSK"."""
    if len({(stream.bits, stream.code) for stream in streams}) > 1 or len(streams) > 2:
        return " + ".join(rate_of([stream]) for stream in streams)
    modulation = modulation_of(streams).upper()
    return modulation if streams[0].code == "none" else f"{modulation} {streams[0].code}"
