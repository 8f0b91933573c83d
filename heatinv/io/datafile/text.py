"""From a file to text, and from a name to text that a spreadsheet leaves alone."""

import codecs
import re
import stat
from pathlib import Path

from heatinv.io.datafile.messages import fault

MAX_BYTES = 1 << 30

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp1255", "cp1256", "cp932", "gb18030", "cp949", "cp950"]
_FULL_WIDTH = str.maketrans("０１２３４５６７８９．－＋：／", "0123456789.-+:/")
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19\x1c-\x1e]")


def read_bytes(path: Path) -> bytes:
    try:
        status = path.stat()
        if stat.S_ISDIR(status.st_mode):
            raise fault(path, "this is a folder. Name the data file inside it.")
        if not stat.S_ISREG(status.st_mode):
            raise fault(path, "this is not an ordinary file. Save the data to a file and name that.")
        if status.st_size > MAX_BYTES:
            raise fault(path, f"the file exceeds the limit of {MAX_BYTES >> 20} MiB. Export only the part you need.")
        return path.read_bytes()
    except FileNotFoundError:
        raise fault(path, "there is no such file. Check its name and folder.") from None
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise fault(path, f"the file cannot be read ({cause}). Check its name and permissions.") from None


def decode_text(data: bytes, path: Path, encoding: str | None = None) -> str:
    """The text of a file, by its byte-order mark, else `encoding`, else detection. Line ends stay as they are."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), encoding) or _unmarked_utf16(data)
    try:
        text = data.decode(encoding or "utf-8")
    except LookupError:
        raise fault(path, f'`encoding` cannot be {encoding!r}. Use a name such as "utf-8" or "cp1252".') from None
    except UnicodeError as error:
        if encoding:
            line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
            raise fault(path, f"this is not {encoding} text. Save it as UTF-8, or correct `encoding`.", line) from None
        text = _legacy(data)
    # Loggers pad their files with NUL, DOS ends them with Ctrl-Z, and joined files keep each part's mark.
    text = text.rstrip("\x00\x1a").replace("\ufeff", "")
    found = _CONTROL.search(text, 0, 1 << 16)
    position = found.start() if found else text.find("\x00")
    if position >= 0:
        line = text.count("\n", 0, position) + 1
        raise fault(path, "the file holds binary data, not text. Export or save it as UTF-8 text.", line)
    return text


def _unmarked_utf16(data: bytes) -> str | None:
    even, odd = data[0:4096:2], data[1:4096:2]
    for high, low, name in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if high.count(0) > len(high) / 2 and low.count(0) < len(low) / 10:
            return name
    return None


def _legacy(data: bytes) -> str:
    """The code pages agree on digits and separators, so a wrong guess can garble only names."""
    lines = [line for line in data[: 1 << 20].splitlines() if not line.isascii()]
    sample = b"\n".join(lines[:200])
    if lines and (_is_mostly_utf8(lines[0]) or _is_mostly_utf8(sample)):
        return data.decode(errors="replace")
    if re.search(rb"\xa1\xe3[CF]", sample):
        return data.decode("gb18030", errors="replace")  # by its degree sign
    # Western text has its accents and symbols singly, which is too little for statistics to go on.
    if re.search(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]|\xa1[\xe6\xc9]", sample):
        from charset_normalizer import from_bytes

        for match in from_bytes(sample, cp_isolation=_CODE_PAGES, threshold=0.5):
            return data.decode(match.encoding, errors="replace")
    return data.decode("cp1252", errors="replace")


def _is_mostly_utf8(data: bytes) -> bool:
    """But for stray bytes. Other code pages seldom form UTF-8's accents and symbols by chance."""
    text = data.decode(errors="replace")
    sound = len(re.findall("[\x80-\xff\u2000-\u2fff]", text))
    return sound > 0 and sound >= 2 * text.count("\ufffd")


def ascii_digits(text: str) -> str:
    """`text` with the full-width digits and signs of East Asian keyboards as ordinary ones."""
    return text if text.isascii() or not re.search("[０-９]", text) else text.translate(_FULL_WIDTH)


def spreadsheet_text(name: str) -> str:
    """`name`, behind an apostrophe if a spreadsheet would otherwise take it for a formula."""
    return "'" + name if name.startswith(("\t", "\r")) or name.lstrip().startswith(("=", "+", "-", "@")) else name
