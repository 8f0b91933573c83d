"""From a file to text, and between text and a spreadsheet's cells."""

import codecs
import datetime
import re
import stat
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from heatinv.io.datafile.messages import fault

MAX_BYTES = 1 << 30  # of a file, whose text and cells take several times as much memory

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp1255", "cp1256", "cp932", "gb18030", "cp949", "cp950"]
_CHINESE_DEGREES = re.compile(rb"\xa1\xe3[CF]")  # °C and °F in GB 18030
# Three high bytes in a row, a byte that cp1252 lacks, or the one-character ℃ of Chinese and Korean.
_NOT_WESTERN = re.compile(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]|\xa1[\xe6\xc9]")
_ACCENT_OR_SYMBOL = re.compile("[\x80-\xff\u2000-\u2fff]")
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19\x1c-\x1e]")
_FULL_WIDTH = str.maketrans("０１２３４５６７８９．－＋：／", "0123456789.-+:/")

# How much of a file's beginning each guess looks at. More would be slower and hardly surer.
_UTF16_BYTES = 4096
_BINARY_CHARACTERS = 1 << 16
_CODE_PAGE_BYTES = 1 << 20
_CODE_PAGE_LINES = 200
# The share of oddities that charset_normalizer may find. It is lenient, as headings are symbols and not prose.
_MOST_MESS = 0.5


def check_file(path: Path) -> None:
    """Refuse what is no ordinary file of a size that can be read."""
    with _reading(path):
        status = path.stat()
    if stat.S_ISDIR(status.st_mode):
        raise fault(path, "this is a folder. Name the data file inside it.")
    if not stat.S_ISREG(status.st_mode):
        raise fault(path, "this is not an ordinary file. Save the data to a file and name that.")
    if status.st_size > MAX_BYTES:
        raise fault(path, f"the file exceeds the limit of {MAX_BYTES >> 20} MiB. Export only the part you need.")


def read_bytes(path: Path) -> bytes:
    with _reading(path):
        return path.read_bytes()


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except FileNotFoundError:
        raise fault(path, "there is no such file. Check its name and folder.") from None
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise fault(path, f"the file cannot be read ({cause}). Check its name and permissions.") from None


def decode_text(data: bytes, path: Path, encoding: str | None = None) -> str:
    """The text of a file, by its byte-order mark, else `encoding`, else detection. Line ends stay as they are."""
    encoding = _marked_encoding(data) or encoding or _unmarked_utf16(data)
    try:
        text = data.decode(encoding or "utf-8")
    except LookupError:
        raise fault(path, f'`encoding` cannot be {encoding!r}. Use a name such as "utf-8" or "cp1252".') from None
    except UnicodeError as error:
        if encoding:
            line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
            raise fault(path, f"this is not {encoding} text. Save it as UTF-8, or correct `encoding`.", line) from None
        # The code pages agree on digits and separators, so a wrong guess can garble only names.
        text = data.decode(_guessed_encoding(data), errors="replace")
    # Loggers pad their files with NUL, DOS ends them with Ctrl-Z, and joined files keep each part's mark.
    text = text.rstrip("\x00\x1a").replace("\ufeff", "")
    _refuse_binary(text, path)
    return text


def _marked_encoding(data: bytes) -> str | None:
    return next((name for mark, name in _BYTE_ORDER_MARKS if data.startswith(mark)), None)


def _unmarked_utf16(data: bytes) -> str | None:
    """In UTF-16, most characters of a log have a high byte of zero, and hardly any a low byte of zero."""
    even = data[0:_UTF16_BYTES:2]
    odd = data[1:_UTF16_BYTES:2]
    for high, low, name in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if high.count(0) > len(high) / 2 and low.count(0) < len(low) / 10:
            return name
    return None


def _guessed_encoding(data: bytes) -> str:
    """The likeliest encoding of a file that is not valid UTF-8."""
    lines = [line for line in data[:_CODE_PAGE_BYTES].splitlines() if not line.isascii()]
    sample = b"\n".join(lines[:_CODE_PAGE_LINES])
    if lines and (_is_mostly_utf8(lines[0]) or _is_mostly_utf8(sample)):
        return "utf-8"
    if _CHINESE_DEGREES.search(sample):
        return "gb18030"
    # Western text has its accents and symbols singly, which is too little for statistics to go on.
    if _NOT_WESTERN.search(sample):
        from charset_normalizer import from_bytes

        best = from_bytes(sample, cp_isolation=_CODE_PAGES, threshold=_MOST_MESS).best()
        if best is not None:
            return best.encoding
    return "cp1252"


def _is_mostly_utf8(data: bytes) -> bool:
    """Whether this is UTF-8 but for stray bytes. Other code pages seldom form its accents and symbols by chance."""
    text = data.decode(errors="replace")
    valid = len(_ACCENT_OR_SYMBOL.findall(text))
    stray = text.count("\ufffd")
    return valid > 0 and valid >= 2 * stray


def _refuse_binary(text: str, path: Path) -> None:
    control = _CONTROL.search(text, 0, _BINARY_CHARACTERS)
    position = control.start() if control else text.find("\x00")
    if position >= 0:
        line = text.count("\n", 0, position) + 1
        raise fault(path, "the file holds binary data, not text. Export or save it as UTF-8 text.", line)


def ascii_digits(text: str) -> str:
    """`text` with the full-width digits and signs of East Asian keyboards as ordinary ones."""
    if text.isascii() or not re.search("[０-９]", text):
        return text
    return text.translate(_FULL_WIDTH)


def cell_text(value: object) -> str:
    """A workbook's or a reader's value, as a CSV file would hold it."""
    if isinstance(value, float):
        text = repr(float(value)).removesuffix(".0")
        has_three_decimals = text[-4:-3] == "." and "e" not in text
        # A fourth decimal shows that the point in 1.234 is not a thousands mark.
        return text + "0" if has_three_decimals else text
    if isinstance(value, datetime.timedelta):
        clock = (datetime.datetime.min + value % datetime.timedelta(days=1)).time()
        return f"{value.days} days {clock}"
    if isinstance(value, bytes):
        value = value.decode(errors="replace")
    return " ".join(ascii_digits(str(value)).split())


def spreadsheet_text(name: str) -> str:
    """`name`, behind an apostrophe if a spreadsheet would otherwise take it for a formula."""
    is_formula = name.startswith(("\t", "\r")) or name.lstrip().startswith(("=", "+", "-", "@"))
    return "'" + name if is_formula else name
