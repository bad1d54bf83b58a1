"""Writing files so that a crash never leaves half of one, and reading JSON and TOML."""

import errno
import hashlib
import json
import os
import stat
import sys
import tempfile
import tomllib
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeAlias

from qscm_circuits.errors import InputError

PathLike: TypeAlias = str | os.PathLike[str]

MAX_NAME_BYTES = 255
MAX_DEPTH = 32
"""Levels of nesting in a JSON or TOML file. Ours have fewer than 10, and code that walks them recurses."""


def expanded(path: PathLike) -> Path:
    """The path, with a leading ``~`` as the home folder."""
    return Path(os.path.expanduser(path))  # noqa: PTH111 (pathlib's raises on a name such as ~$panel.xlsx)


def is_same_file(first: PathLike, second: PathLike | None) -> bool:
    try:
        return second is not None and expanded(first).samefile(expanded(second))
    except OSError:
        return False


@contextmanager
def writing(path: PathLike) -> Iterator[None]:
    """Turn whatever the system refuses in this block into an error that names ``path``."""
    try:
        yield
    except OSError as error:
        full = error.errno in (errno.ENOSPC, errno.EDQUOT)
        remedy = "Free some space, or choose another path." if full else "Choose another path."
        raise InputError(f"Cannot write {path}: {error.strerror or error}. {remedy}") from error


def destination(path: PathLike) -> Path:
    """The file that writing to ``path`` replaces, at the end of any links. It need not exist."""
    real = Path(os.path.realpath(expanded(path)))
    with suppress(FileNotFoundError, NotADirectoryError):
        if not stat.S_ISREG(real.stat().st_mode):
            raise OSError("it is a folder or a device, not a file")
    return real


def check_writable(path: PathLike) -> None:
    """Refuse now a file that could not be written later. Nothing is left behind, not even its folder."""
    with writing(path):
        real = destination(path)
        nearest = next(folder for folder in real.parents if folder.exists())
        if not nearest.is_dir():
            raise OSError(f"{nearest.name} is a file")
        if any(len(os.fsencode(part)) > MAX_NAME_BYTES for part in real.relative_to(nearest).parts):
            raise OSError("its name is too long")
        with tempfile.TemporaryFile(dir=nearest, buffering=0) as trial:
            trial.write(b"\n")


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yield a temporary path with the same ending, which replaces ``path`` once the block succeeds.

    A link is followed, and a file that is there passes on its permissions.
    """
    with writing(path):
        real = destination(path)
        temporary = real.with_name(f".{uuid.uuid4().hex[:8]}.{Path(path).name[-50:]}")
        try:
            real.parent.mkdir(parents=True, exist_ok=True)
            if real.exists():
                temporary.touch(0o600)  # it may be private
            yield temporary
            with temporary.open("rb+") as written:
                os.fsync(written.fileno())
            inherit_permissions(temporary, real)
            temporary.replace(real)
        finally:
            with suppress(OSError):
                temporary.unlink()


def inherit_permissions(new: Path, old: Path) -> None:
    """Give ``new`` the mode, group and owner of ``old``, as far as this user and this disk allow."""
    with suppress(OSError):
        before = old.stat()
        if sys.platform != "win32":
            with suppress(OSError):
                os.chown(new, -1, before.st_gid)
                os.chown(new, before.st_uid, -1)
        new.chmod(stat.S_IMODE(before.st_mode))


def write_text(path: PathLike, text: str) -> None:
    with replacing(path) as temporary:
        # The text may quote a file's name that is not UTF-8.
        temporary.write_text(text, encoding="utf-8", errors="backslashreplace", newline="\n")


def write_json(path: PathLike, content: Any) -> None:
    write_text(path, json.dumps(content, indent=1, allow_nan=False, ensure_ascii=False) + "\n")


def file_sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def read_text(path: PathLike) -> str:
    """The text of a small UTF-8 file, or of a UTF-16 one with a byte-order mark."""
    try:
        raw = expanded(path).read_bytes()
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
