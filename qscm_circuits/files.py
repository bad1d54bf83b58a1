"""Writing files so that a crash never leaves half of one, and reading JSON back."""

import hashlib
import json
import os
import sys
import tomllib
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeAlias

from qscm_circuits.errors import InputError

PathLike: TypeAlias = str | os.PathLike[str]

MAX_DEPTH = 32
"""Levels of nesting in a JSON or TOML file. Ours have fewer than 10, and code that walks them recurses."""


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yield a temporary path with the same ending, which replaces ``path`` once the block succeeds."""
    target = Path(path)
    temporary = target.parent / f".{uuid.uuid4().hex[:8]}.{target.name}"
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        yield temporary
        with temporary.open("rb+") as written:
            os.fsync(written.fileno())
        temporary.replace(target)
    except OSError as error:
        raise InputError(f"Cannot write {target}: {error.strerror or error}. Choose another path.") from error
    finally:
        with suppress(OSError):
            temporary.unlink()


def write_text(path: PathLike, text: str) -> None:
    with replacing(path) as temporary:
        temporary.write_text(text, encoding="utf-8", newline="\n")


def write_json(path: PathLike, content: Any) -> None:
    write_text(path, json.dumps(content, indent=1, allow_nan=False, ensure_ascii=False) + "\n")


def file_sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def read_text(path: PathLike) -> str:
    """The text of a small UTF-8 file, or of a UTF-16 one with a byte-order mark."""
    try:
        raw = Path(path).read_bytes()
        return raw.decode("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from error
    except UnicodeDecodeError as error:
        raise InputError(f"{path}: byte {error.start} is not UTF-8 text. Save the file as UTF-8.") from error


def read_json(path: PathLike) -> dict[str, Any]:
    """The JSON object in a file."""

    def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        content: dict[str, Any] = {}
        for key, value in pairs:
            if key in content:
                raise InputError(f"{path}: {key!r} is given twice. Keep one.")
            content[key] = value
        return content

    try:
        content = _parsed(path, lambda text: json.loads(text, object_pairs_hook=without_repeats))
    except json.JSONDecodeError as error:
        raise InputError(
            f"{path}, line {error.lineno}: not valid JSON ({error.msg}). Repair the file or write it again."
        ) from error
    if not isinstance(content, dict):
        raise InputError(f'{path} must hold a JSON object, such as {{"name": 1.0}}.')
    return content


def read_toml(path: PathLike) -> dict[str, Any]:
    """The table in a TOML file. Every error names the file."""
    try:
        return dict(_parsed(path, tomllib.loads))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}. Mend that line.") from error


def _parsed(path: PathLike, parse: Callable[[str], Any]) -> Any:
    """A file's content, without what its format allows but Python cannot work with."""
    too_deep = InputError(f"{path} is nested more than {MAX_DEPTH} levels deep. Is it the right file?")
    too_large = InputError(f"{path} holds a number that is too large to use. Mend that number.")
    try:
        content = parse(read_text(path))
    except RecursionError:
        raise too_deep from None
    except (InputError, json.JSONDecodeError, tomllib.TOMLDecodeError):
        raise
    except ValueError:  # Python's limit on an integer's digits
        raise too_large from None

    level = [content]
    for _ in range(MAX_DEPTH + 1):
        inner: list[Any] = []
        for value in level:
            if isinstance(value, dict):
                inner += [*value, *value.values()]
            elif isinstance(value, list):
                inner += value
            elif isinstance(value, int) and abs(value) > sys.float_info.max:
                raise too_large
        level = inner
    if level:
        raise too_deep
    return content
