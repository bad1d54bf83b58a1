"""Telling a file's format from its first bytes, for panels and trajectories alike."""

import bz2
import lzma
import re
import zipfile
from contextlib import suppress
from enum import Enum, auto

from qscm_circuits.data import limits
from qscm_circuits.errors import InputError


class Format(Enum):
    TEXT = auto()
    GZIP = auto()
    ZIP = auto()
    """An archive, or an Excel workbook: :func:`is_workbook` tells which."""
    PARQUET = auto()
    FEATHER = auto()
    STATA = auto()
    LFS_POINTER = auto()
    """What Git leaves in the place of a large file that was not fetched."""
    FOREIGN = auto()
    """A known kind of file that is not read, such as a PDF or SPSS data."""


# Signatures made of letters could also begin a header row, so they need a zero byte after them.
_SIGNATURES = {
    Format.GZIP: rb"\x1f\x8b",
    Format.ZIP: rb"PK(\x03\x04|\x05\x06)",
    Format.PARQUET: rb"PAR1[^\0]*\0",
    Format.FEATHER: rb"(ARROW1|FEA1)\0",
    Format.STATA: rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01",
    Format.LFS_POINTER: rb"version https://(git-lfs|hawser)\.github\.com/spec/",
}
_SAVE = "Save it as CSV, Parquet or .xlsx."
_FROM_R = 'Convert it in R: write.csv({}, "table.csv", row.names = FALSE)'
_FOREIGN = {
    rb"\$FL[23][^\0]*\0|.{40}ASCII SPSS PORT FILE": (
        "an SPSS data file",
        _FROM_R.format('haven::read_spss("FILE")') + ". Or export it from SPSS as CSV.",
    ),
    rb"RD[ABX][23]\r?\n": (
        "an R data file (.RData)",
        _FROM_R.format('get(load("FILE")[1])'),
    ),
    rb"X\n\0\0\0[\x02\x03]|B\n[\x02\x03]\0\0\0|A\r?\n[23]\r?\n\d{6}\r?\n": (
        "an R data file (.rds)",
        _FROM_R.format('readRDS("FILE")'),
    ),
    rb"\0{12}\xc2\xea\x81\x60|HEADER RECORD\*{7}LIB": (
        "a SAS data file",
        'Convert it in Python: pandas.read_sas("FILE", encoding="latin-1").to_csv("table.csv", index=False)',
    ),
    rb"\xd0\xcf\x11\xe0": ("an old (.xls) or password-protected workbook", _SAVE),
    rb"BZh[1-9]1AY&SY": ("a bzip2 archive", _SAVE),
    rb"\xfd7zXZ": ("an xz archive", _SAVE),
    rb"\x28\xb5\x2f\xfd": ("a Zstandard archive", _SAVE),
    rb"7z\xbc\xaf": ("a 7-Zip archive", _SAVE),
    rb"%PDF": ("a PDF", _SAVE),
    rb"\x89HDF|MATLAB \d\.\d MAT-file": ("an HDF5 or MATLAB file", _SAVE),
    rb"SQLite format 3\0": ("an SQLite database", _SAVE),
    rb"\x80[\x02-\x05]": ("a Python pickle", _SAVE),
}


def sniff(head: bytes) -> Format:
    """The format of a file that begins with these bytes. A few thousand are enough.

    >>> sniff(b"driver,t,action"), sniff(b"%PDF-1.7")
    (<Format.TEXT: 1>, <Format.FOREIGN: 8>)
    """
    for format, signature in _SIGNATURES.items():
        if re.match(signature, head):
            return format
    return Format.TEXT if _foreign(head) is None else Format.FOREIGN


def require_readable(head: bytes, source: str) -> None:
    """Refuse a Git LFS pointer or a foreign file, saying what it is and what to do."""
    if sniff(head) is Format.LFS_POINTER:
        raise InputError(
            f"{source} is a Git LFS pointer, not the data that it stands for. "
            "Run `git lfs pull` in its repository, or download the file itself."
        )
    if (foreign := _foreign(_unpacked(head)) or _foreign(head)) is not None:
        kind, remedy = foreign
        raise InputError(f"{source} is {kind}, which cannot be read. {remedy.replace('FILE', source)}")


def is_workbook(archive: zipfile.ZipFile, source: str) -> bool:
    """Whether a zip is an Excel workbook. One that is too large is refused, as is an OpenDocument file."""
    sizes = {member.filename: member.file_size for member in limits.archive_members(archive, source)}
    if "mimetype" in sizes:
        raise InputError(f"{source} is an OpenDocument file, which cannot be read. Save it as CSV or .xlsx.")
    if "[Content_Types].xml" not in sizes:
        return False
    limits.require_bytes(source, sum(sizes.values()), limit=limits.MAX_WORKBOOK_BYTES)
    return True


def _foreign(head: bytes) -> tuple[str, str] | None:
    return next((found for start, found in _FOREIGN.items() if re.match(start, head, re.DOTALL)), None)


def _unpacked(head: bytes) -> bytes:
    """The start of what a bzip2 or xz file holds, since R packs its data files so."""
    with suppress(OSError, lzma.LZMAError):
        if head.startswith(b"BZh"):
            return bz2.BZ2Decompressor().decompress(head[: 2**20], 64)
        if head.startswith(b"\xfd7zXZ"):
            return lzma.LZMADecompressor(memlimit=2**28).decompress(head[: 2**20], 64)
    return b""
