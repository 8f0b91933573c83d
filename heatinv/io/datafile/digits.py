"""Reads a block of plain decimals and even timestamps by arithmetic on its bytes, which beats `numpy.loadtxt`."""

import numpy as np

_WIDEST = 16  # characters, without the sign
_POWERS = np.array([float(10**power) for power in range(_WIDEST)])
_LAST_BYTES = np.array([2**64 - 2 ** (64 - 8 * count) for count in range(9)], np.uint64)


def parse_block(block: str, separator: str, mark: str, dtype: np.dtype) -> np.ndarray | None:
    """A record for each line, of floats and of bytes that end in NUL. None if the block is not as plain as that."""
    if dtype.hasobject or not block.isascii() or '"' in block:
        return None
    padded = f"{'':{_WIDEST}}{block}\n"
    codes, names = np.frombuffer(padded.encode(), np.uint8), dtype.names or ()
    breaks = codes == 10
    ends: np.ndarray = np.flatnonzero(breaks | (codes == ord(separator)))
    count = np.count_nonzero(breaks)
    if len(ends) != count * len(names) or not breaks[ends[len(names) - 1 :: len(names)]].all():
        return None
    starts: np.ndarray = np.append(_WIDEST, ends[:-1] + 1).reshape(count, -1).T
    ends = ends.reshape(count, -1).T
    if (starts[0] == ends[0]).any():
        return None
    table = np.empty(count, dtype)
    numeric = [index for index in range(len(names)) if dtype[index].kind == "f"]
    for index in set(range(len(names))) - set(numeric):
        size = dtype[index].itemsize
        if (ends[index] - starts[index] != size - 1).any():
            return None
        stamps = _runs(codes, starts[index], size)
        stamps[:, -1] = 0
        table[names[index]] = stamps.view(dtype[index])[:, 0]
    starts, ends = starts[numeric].ravel(), ends[numeric].ravel()
    values, others = _decimals(codes, starts, ends, mark)
    # Exponents and NAN, while they are few.
    if len(others) > len(values) / 10:
        return None
    try:
        values[others] = [_number(padded[starts[cell] : ends[cell]], mark) for cell in others]
    except ValueError:
        return None
    for index, column in zip(numeric, values.reshape(-1, count), strict=True):
        table[names[index]] = column
    return table


def _runs(codes: np.ndarray, starts: np.ndarray, size: int) -> np.ndarray:
    """A row of `size` codes from each start."""
    every = np.ndarray(len(codes) - size + 1, f"V{size}", codes.data, strides=1)
    return every[starts].view(np.uint8).reshape(-1, size)


def _decimals(codes: np.ndarray, starts: np.ndarray, ends: np.ndarray, mark: str) -> tuple[np.ndarray, np.ndarray]:
    """The values, NaN where blank, and which cells are something else than a sign, digits and one mark."""
    negative = codes[starts] == ord("-")
    lengths = ends - starts - negative
    whole, marks, decimals, odd = _last_eight(codes, ends, lengths, mark)
    if lengths.max(initial=0) > 8:
        high, high_marks, high_decimals, high_odd = _last_eight(codes, ends - 8, lengths - 8, mark)
        whole += high * np.where(marks, 10**7, 10**8)
        decimals += high_marks * (high_decimals + 8)
        marks += high_marks
        odd |= high_odd | (lengths > _WIDEST)
    # Both numbers are exact, so their quotient is rounded just as float() would round it.
    values = whole / _POWERS.take(decimals, mode="clip")
    np.negative(values, out=values, where=negative)
    blank = starts == ends
    values[blank] = np.nan
    return values, np.flatnonzero((odd | (marks > 1) | (lengths == marks)) & ~blank)


def _last_eight(codes: np.ndarray, ends: np.ndarray, lengths: np.ndarray, mark: str) -> tuple[np.ndarray, ...]:
    """Of up to eight characters before each end, held in one integer with the first in its lowest byte:

    the digits as a whole number, the count of marks, the digits after the mark, and whether there is anything else.
    """
    word = _runs(codes, ends - 8, 8).view("<u8")[:, 0]
    word ^= 0x3030303030303030
    word &= _LAST_BYTES.take(lengths, mode="clip")
    at_mark = (word.view(np.uint8) == ord(mark) ^ 0x30).view("<u8")
    odd, marks = (word.view(np.uint8) > 9).view("<u8") != at_mark, np.bitwise_count(at_mark)
    # The digits before the mark move up one place, over it.
    after = ~((at_mark << 8) - marks)
    word = (word & after) | ((word & (at_mark - marks)) << 8)
    # Horner's rule on neighbouring digits, then pairs, then fours.
    word = ((word * (10 << 8 | 1)) >> 8) & 0x00FF00FF00FF00FF
    word = ((word * (100 << 16 | 1)) >> 16) & 0x0000FFFF0000FFFF
    word = (word * (10_000 << 32 | 1)) >> 32
    return word.view(np.int64), marks, (np.bitwise_count(after) >> 3) * marks, odd


def _number(cell: str, mark: str) -> float:
    if "_" in cell or (mark == "," and "." in cell):
        raise ValueError(cell)
    return float(cell.replace(mark, "."))
