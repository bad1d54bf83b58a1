"""From a text file's bytes, in whatever encoding, to UTF-8."""

import codecs
import warnings

from qscm_circuits.data.options import flag
from qscm_circuits.errors import DataWarning, InputError

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)


def as_utf8(raw: bytes, source: str, encoding: str | None) -> bytes:
    encoding = encoding or marked_encoding(raw)
    if encoding is not None:
        raw = _transcode(raw, source, encoding)
    if b"\0" in raw:
        line = raw.count(b"\n", 0, raw.index(b"\0")) + 1
        raise InputError(
            f"{source}, line {line}: a zero byte, so the file is damaged or is not a table. "
            "Save it again as CSV, Parquet or Excel (.xlsx)."
        )
    if encoding is None and not raw.isascii():
        raw = _utf8_or_windows(raw, source)
    return raw.removeprefix(codecs.BOM_UTF8)


def _utf8_or_windows(raw: bytes, source: str) -> bytes:
    try:
        raw.decode()
    except UnicodeDecodeError:
        # Partly UTF-8 means a mixture, in which one name could be read as two. That is refused.
        is_mixed = not raw.decode(errors="ignore").isascii()
        raw = _transcode(raw, source, "utf-8" if is_mixed else "windows-1252")
        warnings.warn(
            f"{source} is not UTF-8, so it was read as Windows-1252. "
            f"If its ids or names look wrong, give {flag('encoding')}.",
            DataWarning,
            stacklevel=2,
        )
    return raw


def marked_encoding(raw: bytes) -> str | None:
    """The encoding that a byte-order mark, or the pattern of zero bytes, shows."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if raw.startswith(mark):
            return encoding
    even, odd = raw[0:400:2], raw[1:400:2]
    for high, low, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if 2 * high.count(0) > len(high) and not low.count(0):
            return encoding
    return None


def _transcode(raw: bytes, source: str, encoding: str) -> bytes:
    try:
        return raw.decode(encoding).encode()
    except LookupError as error:
        raise InputError(f"Unknown encoding {encoding!r}. Give a name such as utf-8 or cp1250.") from error
    except UnicodeError as error:
        line = raw.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise InputError(
            f"{source}, line {line}: not {encoding} text. Save the file as UTF-8, or give {flag('encoding')}."
        ) from error
