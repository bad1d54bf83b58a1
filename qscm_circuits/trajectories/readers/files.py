"""The files of a source, alike whether they lie on disk, in a zip, or in a DataFrame."""

import gzip
import io
import os
import re
import zipfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from functools import cached_property, partial
from pathlib import Path, PurePosixPath
from typing import IO, Any

import pandas as pd
import pyarrow as pa

from qscm_circuits.data import limits
from qscm_circuits.data.layout import name_key
from qscm_circuits.data.tables import CellTable as Table
from qscm_circuits.data.tables import read_table
from qscm_circuits.errors import InputError
from qscm_circuits.trajectories.readers.clean_csv import read_clean_csv

MAX_ARCHIVE_BYTES = 100 * 2**30
MAX_FOLDER_FILES = 100_000
HEAD_BYTES, HEAD_LINES = 2**16, 30
_GZIP, _ZIP, _PARQUET = b"\x1f\x8b", (b"PK\x03\x04", b"PK\x05\x06"), b"PAR1"


class File:
    """One file, of which only the head is read until a reader asks for more."""

    def __init__(
        self, name: str, size: int, opener: Callable[[], IO[bytes]], everything: "list[File]"
    ) -> None:
        self.name = name
        """The path within the source."""
        self.size = size
        self._opener, self._everything = opener, everything
        self.folder = str(PurePosixPath(name).parent)
        self.stem = re.sub(r"(\.[A-Za-z]\w*)?(\.gz)?$", "", PurePosixPath(name).name, count=1)

    def siblings(self) -> "list[File]":
        return [file for file in self._everything if file.folder == self.folder and file is not self]

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        """The content, unpacked if it is gzipped."""
        with limits.unpacking(self.name), self._raw() as stream:
            is_packed = stream.read(2) == _GZIP
            stream.seek(0)
            content: Any = gzip.GzipFile(fileobj=stream) if is_packed else stream
            yield content

    @cached_property
    def head(self) -> bytes:
        with self.open() as stream:
            return stream.read(HEAD_BYTES)

    @cached_property
    def head_rows(self) -> list[list[str]]:
        """The first rows, split roughly: enough to recognise a header."""
        if self.head.startswith((_PARQUET, *_ZIP)):
            return self._typed_head_rows()
        encoding = "utf-8"
        if b"\0" in self.head[:100]:
            encoding = "utf-16-be" if self.head[:1] in (b"\xfe", b"\0") else "utf-16-le"
        lines = self.head.decode(encoding, errors="replace").lstrip("\ufeff").splitlines()[:HEAD_LINES]
        return [re.split(r"[,;\t|]" if re.search(r"[,;\t|]", line) else " +", line.strip()) for line in lines]

    def has(self, *names: str) -> bool:
        """Whether the header holds all these names, in any case or padding."""
        wanted = set(map(name_key, names))
        return any(wanted <= header for header in self._headers)

    def table(self, columns: Mapping[str, type], *, names: Sequence[str] | None = None) -> Table:
        """The file as a table with at least those of these columns that it has.

        The types say how a clean CSV file holds them. ``names`` are the columns of a file with no header.
        """
        limits.require_bytes(self.name, self.size)
        if names is None:
            kinds = {name: kind for name, kind in columns.items() if self.has(name)}
            if (table := read_clean_csv(self._for_arrow, self.head, self.name, kinds)) is not None:
                return table
        return read_table(self._content, name=self.name, expect=list(columns), names=names)

    def _for_arrow(self) -> Any:
        with self._raw() as stream:
            is_packed = stream.read(2) == _GZIP
            if isinstance(stream, io.BufferedReader) and not is_packed:
                return pa.OSFile(stream.name)
        return pa.BufferReader(limits.gunzip(self._content, self.name) if is_packed else self._content)

    @property
    def _content(self) -> bytes:
        limits.require_bytes(self.name, self.size)
        with limits.unpacking(self.name), self._raw() as stream:
            return stream.read()

    def _raw(self) -> IO[bytes]:
        try:
            return self._opener()
        except OSError as error:
            raise InputError(
                f"Cannot read {self.name}: {error.strerror or error}. Check the path."
            ) from error

    @cached_property
    def _headers(self) -> list[set[str]]:
        worded = (
            row for row in self.head_rows if sum(bool(re.match(r"\W*[^\W\d]", cell)) for cell in row) > 2
        )
        return [{name_key(cell.strip("\"' ")) for cell in row} for row in worded]

    def _typed_head_rows(self) -> list[list[str]]:
        """The column names of a Parquet file, or the first rows of each sheet of a workbook."""
        try:
            with self.open() as stream:
                if self.head.startswith(_PARQUET):
                    import pyarrow.parquet

                    return [pyarrow.parquet.read_schema(stream).names]
                with zipfile.ZipFile(stream) as archive:
                    if not _is_workbook(archive):
                        return []
                    size = sum(member.file_size for member in archive.infolist())
                limits.require_bytes(self.name, size, limit=limits.MAX_WORKBOOK_BYTES)
                from openpyxl import load_workbook

                with closing(load_workbook(stream, read_only=True, keep_links=False)) as book:
                    heads = [
                        sheet.iter_rows(max_row=HEAD_LINES, values_only=True) for sheet in book.worksheets
                    ]
                    return [[str(cell) for cell in row if cell is not None] for head in heads for row in head]
        except InputError:
            raise
        except Exception as error:  # openpyxl lets through whatever its zip and XML libraries raise
            raise InputError(f"{self.name} is damaged or incomplete. Copy or save it again.") from error


class FrameFile(File):
    """A DataFrame in the place of a file."""

    def __init__(self, frame: pd.DataFrame) -> None:
        super().__init__("DataFrame", 0, io.BytesIO, [])
        self._frame = frame
        self.head_rows = [[str(name) for name in (*frame.columns, *frame.index.names) if name is not None]]

    def table(self, columns: Mapping[str, type], *, names: Sequence[str] | None = None) -> Table:
        return read_table(self._frame)


@contextmanager
def open_source(source: Path | pd.DataFrame) -> Iterator[list[File]]:
    """The files in a folder or zip, or the one file that was named."""
    if isinstance(source, pd.DataFrame):
        yield [FrameFile(source)]
    elif source.is_dir():
        yield _on_disk(source, _walk(source))
    elif not source.is_file():
        raise InputError(f"Cannot read {source}: there is no such file or folder. Check the path.")
    else:
        beside = _on_disk(source.parent, [source, *_beside(source)])
        if not beside[0].head.startswith(_ZIP):
            yield beside[:1]
            return
        with limits.unpacking(source.name):
            archive = zipfile.ZipFile(source)
        with archive:
            yield beside[:1] if _is_workbook(archive) else _in_archive(archive, source.name)


def _is_workbook(archive: zipfile.ZipFile) -> bool:
    return "[Content_Types].xml" in archive.namelist()


def _beside(file: Path) -> list[Path]:
    try:
        return sorted(path for path in file.parent.iterdir() if path != file and _is_visible_file(path))
    except OSError:  # a folder that can be entered but not listed
        return []


def _is_visible_file(path: Path) -> bool:
    return not path.name.startswith((".", "~$")) and path.is_file()


def _walk(folder: Path) -> list[Path]:
    paths: list[Path] = []
    for parent, folders, names in os.walk(folder):
        folders[:] = [name for name in folders if not name.startswith(".")]
        paths += filter(_is_visible_file, (Path(parent, name) for name in names))
        if len(paths) > MAX_FOLDER_FILES:
            raise InputError(
                f"{folder} holds more than the limit of {MAX_FOLDER_FILES:,} files. Name a folder inside it."
            )
    return sorted(paths)


def _open_binary(path: Path) -> IO[bytes]:
    return path.open("rb")


def _on_disk(root: Path, paths: list[Path]) -> list[File]:
    files: list[File] = []
    for path in paths:
        files.append(
            File(path.relative_to(root).as_posix(), path.stat().st_size, partial(_open_binary, path), files)
        )
    return files


def _in_archive(archive: zipfile.ZipFile, name: str) -> list[File]:
    """Nothing is extracted, so the names in the archive never reach the disk."""
    members = sorted(limits.archive_members(archive, name), key=lambda member: member.filename)
    limits.require_bytes(name, sum(member.file_size for member in members), limit=MAX_ARCHIVE_BYTES)
    files: list[File] = []
    for member in members:
        files.append(File(member.filename, member.file_size, partial(archive.open, member), files))
    return files
