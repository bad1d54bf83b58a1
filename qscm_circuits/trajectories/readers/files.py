"""The files of a source, alike whether they lie on disk, in a zip, or in a DataFrame."""

import gzip
import io
import os
import re
import zipfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cached_property, partial
from pathlib import Path, PurePosixPath
from typing import IO, Any

import pandas as pd
import pyarrow as pa

from qscm_circuits.data import limits
from qscm_circuits.data.heads import HEAD_BYTES, head_rows
from qscm_circuits.data.layout import name_key
from qscm_circuits.data.options import ReadOptions
from qscm_circuits.data.sniff import Format, is_workbook, require_readable, sniff
from qscm_circuits.data.tables import CellTable, read_table
from qscm_circuits.errors import InputError
from qscm_circuits.trajectories.readers.clean_csv import read_clean_csv

MAX_ARCHIVE_BYTES = 100 * 2**30
MAX_FOLDER_FILES = 100_000
_DOCUMENT_ENDING = r"\.(od[tsp]|docx|pptx)$"
"""Zips that lie beside data sets, and could be mistaken for damaged workbooks."""
_DATA_ENDING = r"\.(csv|tsv|txt|gz|zip|parquet|feather|dta|xlsx?|xml|sav|rds|rda(ta)?|xz|bz2|zst)$"


class File:
    """One file, of which only the head is read until a reader asks for more."""

    def __init__(
        self,
        name: str,
        size: int,
        opener: Callable[[], IO[bytes]],
        everything: "list[File]",
        reading: ReadOptions,
    ) -> None:
        self.name = name
        """The path within the source."""
        self.size, self.reading = size, reading
        self._opener, self._everything = opener, everything
        self.folder = str(PurePosixPath(name).parent)
        self.stem = re.sub(r"(\.[A-Za-z]\w*)?(\.gz)?$", "", PurePosixPath(name).name, count=1)

    def siblings(self) -> "list[File]":
        return [file for file in self._everything if file.folder == self.folder and file is not self]

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        """The content, unpacked if it is gzipped."""
        with limits.unpacking(self.name), self._raw() as stream:
            is_packed = sniff(stream.read(2)) is Format.GZIP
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
        if re.search(_DOCUMENT_ENDING, self.name, re.IGNORECASE):
            return []
        with self.open() as stream:
            return head_rows(stream, self.name, encoding=self.reading.encoding)

    @cached_property
    def problem(self) -> str | None:
        """Why a file that is named like data cannot be read, such as that it is a Git LFS pointer."""
        try:
            if re.search(_DATA_ENDING, self.name, re.IGNORECASE):
                require_readable(self.head, self.name)
        except InputError as error:
            return str(error)
        return None

    def has(self, *names: str) -> bool:
        """Whether the header holds all these names, in any case or padding."""
        wanted = set(map(name_key, names))
        return any(wanted <= header for header in self._headers)

    def table(self, columns: Mapping[str, type], *, names: Sequence[str] | None = None) -> CellTable:
        """The file as a table with at least those of these columns that it has.

        The types say how a clean CSV file holds them. ``names`` are the columns of a file with no header.
        """
        limits.require_bytes(self.name, self.size)
        encoding, decimal = self.reading.encoding, self.reading.decimal
        if names is None and encoding is None and decimal is None:
            kinds = {name: kind for name, kind in columns.items() if self.has(name)}
            if (table := read_clean_csv(self._for_arrow, self.head, self.name, kinds)) is not None:
                return table
        sheet = self.reading.sheet if sniff(self.head) is Format.ZIP else None
        return read_table(
            self._content,
            name=self.name,
            expect=list(columns),
            names=names,
            encoding=encoding,
            sheet=sheet,
            decimal=decimal,
        )

    def _for_arrow(self) -> Any:
        with self._raw() as stream:
            is_packed = sniff(stream.read(2)) is Format.GZIP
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


class FrameFile(File):
    """A DataFrame in the place of a file."""

    def __init__(self, frame: pd.DataFrame, reading: ReadOptions) -> None:
        super().__init__("DataFrame", 0, io.BytesIO, [], reading)
        self._table = read_table(frame, decimal=reading.decimal)
        self.head_rows = [list(self._table.columns)]

    def table(self, columns: Mapping[str, type], *, names: Sequence[str] | None = None) -> CellTable:
        return self._table


@contextmanager
def open_source(source: Path | pd.DataFrame, reading: ReadOptions) -> Iterator[list[File]]:
    """The files in a folder or zip, or the one file that was named."""
    if not isinstance(source, Path):
        yield [FrameFile(source, reading)]
        return
    try:
        is_folder = source.is_dir()
        if not is_folder and not source.is_file():
            raise InputError(f"Cannot read {source}: there is no such file or folder. Check the path.")
        root, paths = (source, _walk(source)) if is_folder else (source.parent, [source, *_beside(source)])
        files = _on_disk(root, paths, reading)
    except OSError as error:
        raise InputError(
            f"Cannot read {error.filename or source}: {error.strerror}. Check the path."
        ) from error
    if is_folder or sniff(files[0].head) is not Format.ZIP:
        yield files if is_folder else files[:1]
        return
    with limits.unpacking(source.name):
        archive = zipfile.ZipFile(source)
    with archive:
        yield files[:1] if is_workbook(archive, source.name) else _in_archive(archive, source.name, reading)


def _beside(file: Path) -> list[Path]:
    try:
        return sorted(path for path in file.parent.iterdir() if path != file and _is_visible_file(path))
    except OSError:  # a folder that can be entered but not listed
        return []


def _is_visible_file(path: Path) -> bool:
    return not path.name.startswith((".", "~$")) and path.is_file()


def _walk(folder: Path) -> list[Path]:
    def refuse(error: OSError) -> None:
        raise error  # a folder that cannot be listed may hold tracks

    paths: list[Path] = []
    for parent, folders, names in os.walk(folder, onerror=refuse):
        folders[:] = [name for name in folders if not name.startswith(".")]
        paths += filter(_is_visible_file, (Path(parent, name) for name in names))
        if len(paths) > MAX_FOLDER_FILES:
            raise InputError(
                f"{folder} holds more than the limit of {MAX_FOLDER_FILES:,} files. Name a folder inside it."
            )
    return sorted(paths)


def _open_binary(path: Path) -> IO[bytes]:
    return path.open("rb")


def _on_disk(root: Path, paths: list[Path], reading: ReadOptions) -> list[File]:
    files: list[File] = []
    for path in paths:
        files.append(
            File(
                path.relative_to(root).as_posix(),
                path.stat().st_size,
                partial(_open_binary, path),
                files,
                reading,
            )
        )
    return files


def _in_archive(archive: zipfile.ZipFile, name: str, reading: ReadOptions) -> list[File]:
    """Nothing is extracted, so the names in the archive never reach the disk."""
    members = sorted(limits.archive_members(archive, name), key=lambda member: member.filename)
    limits.require_bytes(name, sum(member.file_size for member in members), limit=MAX_ARCHIVE_BYTES)
    files: list[File] = []
    for member in members:
        files.append(File(member.filename, member.file_size, partial(archive.open, member), files, reading))
    return files
