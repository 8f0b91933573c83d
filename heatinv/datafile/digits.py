"""Reads a block of plain decimals and even timestamps by arithmetic on its bytes, which beats `numpy.loadtxt`."""

import numpy as np

_WIDEST = 16  # characters, without the sign
_POWERS = 10.0 ** np.arange(_WIDEST)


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
    lengths = np.minimum(ends - starts, 99).astype(np.uint8) - negative
    width = _WIDEST if lengths.max(initial=0) > 8 else 8
    # One row for each place, with the cells aligned at their right ends.
    places = np.ascontiguousarray(_runs(codes, ends - width, width).T)
    behind = np.arange(width, dtype=np.uint8)[::-1, None]
    inside = behind < lengths
    digits = places - 48
    is_digit, is_mark = (digits < 10) & inside, ((places == ord(mark)) & inside).view(np.uint8)
    counted, marks = is_digit.view(np.uint8).sum(axis=0, dtype=np.uint8), is_mark.sum(axis=0, dtype=np.uint8)
    # Horner's rule on neighbouring pairs, so that most of it is done in narrow integers. The mark shifts nothing.
    digits, shifts = digits * is_digit, 10 - 9 * is_mark
    for kind in (np.uint8, np.uint16, np.uint32, np.int64)[: width.bit_length() - 1]:
        digits = np.multiply(digits[::2], shifts[1::2], dtype=kind) + digits[1::2]
        shifts = np.multiply(shifts[::2], shifts[1::2], dtype=kind)
    # Both numbers are exact, so their quotient is rounded just as float() would round it.
    values = digits[0] / _POWERS.take((is_mark * behind).sum(axis=0, dtype=np.uint8), mode="clip")
    np.negative(values, out=values, where=negative)
    blank = starts == ends
    values[blank] = np.nan
    return values, np.flatnonzero(((counted + marks != lengths) | (marks > 1) | (counted == 0)) & ~blank)


def _number(cell: str, mark: str) -> float:
    if "_" in cell or (mark == "," and "." in cell):
        raise ValueError(cell)
    return float(cell.replace(mark, "."))
