"""The compiled encoder and decoder of 802.11n's LDPC codes. ldpc_layout.Layout says what their arguments are.

A column of blocks is followed by a copy of its start, so that any cyclic shift of it is one slice.
"""

import numpy as np

from ..._arrays import ByteArray, IntArray
from ..._jit import brief, compiled, in_place
from .ldpc_matrices import COLUMNS
from .packing import pack

VECTOR = 64  # levels. Loops run over a multiple of this, so that they leave no remainder for scalar code.
CERTAIN = 8000  # the level of a shortened bit
_LARGEST = 2047  # of a message. A bit has at most 12 checks, so no sum leaves 16 bits.
_SIDE = 96  # the largest block's side, rounded up to whole vectors
_S = np.int16
_U = np.uint64
_UNPACKED = np.unpackbits(np.arange(256, dtype=np.uint8)).view(_U)


@brief
def encode(
    data: ByteArray,
    side: int,
    starts: IntArray,
    columns: IntArray,
    shifts: IntArray,
    bounds: IntArray,
    sources: IntArray,
) -> ByteArray:
    """Return the packed bits that `sources` picks from the data and each codeword's parity."""
    rows = len(starts) - 1
    first_parity = COLUMNS - rows
    count = len(bounds) - 1
    words = np.empty(len(data) + (count * rows * side + _SIDE) // 8 + 1, _U)
    for n in range(len(data)):
        words[n] = _UNPACKED[data[n]]
    bits = words.view(np.uint8)
    blocks = np.empty((first_parity + 1, 2 * _SIDE), np.uint8)
    sums = np.empty((rows + 1, _SIDE), np.uint8)  # row r is the sum of the checks above row r, over the data

    for word in range(count):
        for column in range(first_parity):
            start = min(bounds[word] + column * side, bounds[word + 1])
            given = min(bounds[word + 1] - start, side)
            for n in range(_SIDE):
                blocks[column, n] = bits[_U(start + n)]
            for n in range(given, side):
                blocks[column, _U(n)] = 0
            for n in range(_SIDE):
                blocks[column, _U(side + n)] = bits[_U(start + n)]
            for n in range(given, side):
                blocks[column, _U(side + n)] = 0
        for n in range(_SIDE):
            sums[0, n] = 0
        for row in range(rows):
            for n in range(_SIDE):
                sums[row + 1, n] = sums[row, n]
            for edge in range(starts[row], starts[row + 1]):
                column = columns[edge]
                shift = shifts[edge]
                if column < first_parity:
                    for n in range(_SIDE):
                        sums[row + 1, n] ^= blocks[column, _U(shift + n)]

        # The other parity blocks each lie in two neighbouring rows, and the first has shifts of 1, 0 and 1. So the
        # sum of all rows is the first, and the sum of the rows above any other gives that one.
        out = bounds[count] + word * rows * side
        for n in range(_SIDE):
            bits[_U(out + n)] = sums[rows, n]
            blocks[first_parity, n] = sums[rows, n]
        for n in range(_SIDE):
            blocks[first_parity, _U(side + n)] = sums[rows, n]
            sums[0, n] = 0  # from here on, what the first parity block adds to the rows so far
        for row in range(rows - 1):
            for edge in range(starts[row], starts[row + 1]):
                shift = shifts[edge]
                if columns[edge] == first_parity:
                    for n in range(_SIDE):
                        sums[0, n] ^= blocks[first_parity, _U(shift + n)]
            for n in range(_SIDE):
                bits[_U(out + (row + 1) * side + n)] = sums[row + 1, n] ^ sums[0, n]

    return pack(bits, sources)


@in_place
def _update_row(beliefs: IntArray, columns: IntArray, offsets: IntArray, messages: IntArray, work: IntArray) -> None:
    """Run min-sum on one row of blocks. Each edge reads its column from an offset, and writes it back from 0.

    Results are cut back to 16 bits at each step, or Numba would widen them and shrink a vector to a quarter.
    """
    lanes = messages.shape[1]
    least = work[0]
    second = work[1]
    signs = work[2]
    for n in range(lanes):
        least[n] = second[n] = _LARGEST
        signs[n] = 0
    for edge in range(len(columns)):
        belief = beliefs[columns[edge], offsets[edge] :]
        message = messages[edge]  # it holds the bit's message to the check until the next loop
        for n in range(lanes):
            extrinsic = _S(belief[n] - message[n])
            size = max(extrinsic, _S(-extrinsic))
            smallest = least[n]
            message[n] = extrinsic
            second[n] = min(second[n], max(smallest, size))
            least[n] = min(smallest, size)
            signs[n] ^= extrinsic
    for edge in range(len(columns)):
        belief = beliefs[columns[edge]]
        message = messages[edge]
        for n in range(lanes):
            extrinsic = message[n]
            smallest = least[n]
            runner_up = second[n]
            size = runner_up if max(extrinsic, _S(-extrinsic)) == smallest else smallest
            size = _S(_S(_S(size * _S(13)) + _S(4)) >> _S(4))
            reply = _S(-size) if _S(signs[n] ^ extrinsic) < 0 else size
            message[n] = reply
            belief[n] = _S(extrinsic + reply)


@compiled
def decode(
    levels: IntArray,
    side: int,
    starts: IntArray,
    columns: IntArray,
    shifts: IntArray,
    data_places: IntArray,
    rounds: int,
) -> ByteArray:
    """Return the packed data, by layered min-sum. `levels` are above 0 for a 1, and are overwritten.

    The codewords of a group alternate along the last axis, so a shift of them all is still one cyclic shift. A group
    stops when all its checks hold.
    """
    width = levels.shape[2]
    lanes = (width + VECTOR - 1) // VECTOR * VECTOR
    beliefs = np.zeros((COLUMNS, 2 * lanes), _S)  # above 0 for a 0, so that a sign bit is the bit
    turns = np.empty(COLUMNS, np.int64)  # the shift with which each column is held
    offsets = np.empty(COLUMNS, np.int64)
    messages = np.empty((len(columns), lanes), _S)
    work = np.empty((3, lanes), _S)
    step = width // side

    def offset(column: int, shift: int) -> int:  # an inner function is inlined
        """Return where a shift of a column starts, and repeat as much of the column as that needs."""
        ahead = shift - turns[column]
        start = step * (ahead + side if ahead < 0 else ahead)
        for n in range(min((start + VECTOR - 1) // VECTOR * VECTOR, width)):
            beliefs[column, _U(width + n)] = beliefs[column, n]
        return start

    for group in range(len(levels)):
        for column in range(COLUMNS):
            for n in range(width):
                beliefs[column, n] = -levels[group, column, n]
            turns[column] = 0
        for edge in range(len(columns)):
            for n in range(lanes):
                messages[edge, n] = 0

        for _ in range(rounds):
            failed = _S(0)
            for row in range(len(starts) - 1):
                for n in range(lanes):
                    work[0, n] = 0
                for edge in range(starts[row], starts[row + 1]):
                    column = columns[edge]
                    start = offset(column, shifts[edge])
                    for n in range(lanes):
                        work[0, n] ^= beliefs[column, _U(start + n)]
                for n in range(width):
                    failed = _S(failed | work[0, n])
                if failed < 0:
                    break
            if failed >= 0:
                break
            for row in range(len(starts) - 1):
                first = starts[row]
                last = starts[row + 1]
                for edge in range(first, last):
                    offsets[edge - first] = offset(columns[edge], shifts[edge])
                    turns[columns[edge]] = shifts[edge]
                _update_row(beliefs, columns[first:last], offsets, messages[first:last], work)

        for column in range(COLUMNS):
            start = offset(column, 0)
            for n in range(width):
                levels[group, column, n] = beliefs[column, _U(start + n)] < 0

    return pack(levels.reshape(-1), data_places)
