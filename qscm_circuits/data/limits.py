"""How large an input may be. Each limit is checked before the memory is spent."""

import gzip
import io
import lzma
import os
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from qscm_circuits.errors import InputError
from qscm_circuits.files import PathLike

MAX_BYTES = 2 * 2**30
"""One table, after decompression."""
MAX_WORKBOOK_BYTES = 2**30
"""One Excel workbook, after decompression."""
MAX_ROWS = 20_000_000
MAX_COLUMNS = 2_000
MAX_CELLS = 400_000_000
MAX_MEMBERS = 10_000
"""Files in one archive."""
MAX_RATIO = 200
"""How many times its size a gzip file may grow, once past ``RATIO_FROM_BYTES``. Tables grow about 5 times."""
RATIO_FROM_BYTES = 2**27

_CHUNK_BYTES = 2**22
_REMEDY = "Split it, or keep only the rows and columns that you need."


def require_bytes(name: str, n_bytes: int, *, limit: int | None = None) -> None:
    limit = MAX_BYTES if limit is None else limit
    if n_bytes > limit:
        raise InputError(f"{name} is larger than the limit of {limit / 2**20:,.0f} MiB, unpacked. {_REMEDY}")


def require_shape(name: str, n_rows: int, n_columns: int = 1) -> None:
    for count, limit, what in (
        (n_rows, MAX_ROWS, "rows"),
        (n_columns, MAX_COLUMNS, "columns"),
        (n_rows * n_columns, MAX_CELLS, "cells"),
    ):
        if count > limit:
            raise InputError(f"{name} has more than the limit of {limit:,} {what}. {_REMEDY}")


def read_stream(stream: IO[bytes], name: str) -> bytes:
    """All of a stream whose length is not known beforehand."""
    content = io.BytesIO()
    while chunk := stream.read(_CHUNK_BYTES):
        require_bytes(name, content.tell() + len(chunk))
        content.write(chunk)
    return content.getvalue()


def local_path(path: PathLike) -> Path:
    return Path(os.path.expanduser(path))  # noqa: PTH111 (pathlib's raises on a name such as ~$panel.xlsx)


def read_file(path: PathLike) -> bytes:
    try:
        file = local_path(path)
        if file.is_dir():
            raise InputError(f"{path} is a folder. Give the path of one table.")
        require_bytes(file.name, file.stat().st_size)
        with file.open("rb") as stream:
            return stream.read() if file.is_file() else read_stream(stream, file.name)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror or error}. Check the path.") from error
    except InputError:
        raise
    except ValueError as error:  # a zero byte, or half a character
        raise InputError(f"Cannot read {path!r}: no file can have that name. Check the path.") from error


def gunzip(packed: bytes, name: str) -> bytes:
    file = io.BytesIO(packed)
    with unpacking(name), gzip.GzipFile(fileobj=file) as stream:
        # The size in a gzip trailer wraps at 4 GiB and covers only the last member. So when the content
        # could pass a limit (deflate shrinks at most 1,032-fold), measure it first and keep nothing.
        if len(packed) * 1032 > MAX_BYTES:
            while stream.read(_CHUNK_BYTES):
                require_bytes(name, stream.tell())
                if stream.tell() > max(RATIO_FROM_BYTES, MAX_RATIO * file.tell()):
                    raise InputError(
                        f"{name} unpacks to more than the limit of {MAX_RATIO} times its size. "
                        "If it really is a table, unpack it first."
                    )
            stream.rewind()
        return stream.read()


def archive_members(archive: zipfile.ZipFile, name: str) -> list[zipfile.ZipInfo]:
    """The files in a zip, without folders and the hidden files that macOS adds."""
    if len(archive.infolist()) > MAX_MEMBERS:
        raise InputError(
            f"{name} holds more than the limit of {MAX_MEMBERS:,} files. Unpack the ones you need."
        )
    return [
        member
        for member in archive.infolist()
        if not member.is_dir() and not Path(member.filename).name.startswith(".")
    ]


def read_member(archive: zipfile.ZipFile, member: zipfile.ZipInfo, name: str) -> bytes:
    """One file of a zip. ``zipfile`` stops at the declared size, so a false one gains nothing."""
    require_bytes(name, member.file_size)
    with unpacking(name), archive.open(member) as stream:
        return read_stream(stream, name)


@contextmanager
def unpacking(name: str) -> Iterator[None]:
    """Turn the failures of a damaged or encrypted archive into one message."""
    try:
        yield
    except InputError:
        raise
    except (
        OSError,
        EOFError,
        RuntimeError,
        ValueError,
        lzma.LZMAError,
        zlib.error,
        zipfile.BadZipFile,
    ) as error:
        raise InputError(
            f"Cannot unpack {name}: it is damaged, cut short or encrypted. Copy it again, or unpack it first."
        ) from error
