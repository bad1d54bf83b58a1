"""Replacing several files of one folder at a single instant.

A rename replaces one file. The folder itself cannot be exchanged: it may be a mount point or someone's
working directory, and it holds other files. So the names pass through one link, and that link is turned:

1. The new files are written in a hidden folder, under ``new/``. The old ones are kept there under ``old/``.
2. One by one, each name becomes a link to ``current/NAME``, where ``current`` is a link to ``old``.
3. ``current`` is pointed at ``new``. Only this step changes what any name holds.
4. One by one, each name becomes an ordinary file again.

A process that is killed in steps 2 to 4 leaves all the old content or all the new, some of it behind links.
The next to lock the folder does step 4. Where the disk has no links, the new files are moved in one by one,
and the next to lock the folder moves in the rest.
"""

import errno
import hashlib
import os
import platform
import shutil
import stat
import sys
import time
import uuid
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from qscm_circuits.errors import InputError
from qscm_circuits.files import (
    destination,
    file_sha256,
    inherit_permissions,
    read_json,
    replacing,
    write_json,
    writing,
)

SWAP = ".qscm-swap"
PATIENCE_SECONDS = 10.0
"""How long to wait for another process's swap, which takes milliseconds."""

# A lock on a network disk may be seen by this machine alone, so each machine clears up only after itself.
_STAGING = f".qscm-staging-{hashlib.sha256(os.fsencode(platform.node())).hexdigest()[:6]}-"


@contextmanager
def together(folder: Path, names: Iterable[str]) -> Iterator[Path]:
    """Yield an empty folder to write in. Then ``names`` are replaced, or removed if they were not written."""
    with staging(folder) as staged:
        yield staged
        with locked(folder):
            swap_in(staged, names)


@contextmanager
def staging(folder: Path) -> Iterator[Path]:
    """Yield an empty folder for :func:`swap_in`, hidden inside ``folder`` until the block ends."""
    area = folder / f"{_STAGING}{uuid.uuid4().hex[:8]}"
    staged = area / "new"
    with writing(f"into {folder}"), ExitStack() as stack:
        folder.mkdir(parents=True, exist_ok=True)
        stack.callback(shutil.rmtree, area, ignore_errors=True)
        with locked(folder):
            staged.mkdir(parents=True)
            stack.enter_context(_lock(area, patience=0))  # a sign of life
        try:
            yield staged
        except InputError as error:
            raise InputError(str(error).replace(str(staged), str(folder))) from error


@contextmanager
def locked(folder: Path, *, reading: bool = False) -> Iterator[None]:
    """Keep other swaps out of the folder, and first clear up after any process that was killed."""
    swap = folder / SWAP
    with _lock(folder, patience=PATIENCE_SECONDS) as held:
        deadline = time.monotonic() + PATIENCE_SECONDS
        while not held and swap.exists() and time.monotonic() < deadline:
            time.sleep(0.02)
        try:
            _finish(swap)
        except OSError as error:
            if not (reading and (swap / "current").is_symlink()):  # through the links, it reads as a whole
                raise InputError(
                    f"Cannot finish replacing the files in {folder}: {error.strerror or error}. "
                    "Make the folder writable, or copy it with its hidden files."
                ) from error
        for area in folder.glob(f"{_STAGING}*"):
            with _lock(area, patience=0) as abandoned:
                if held and abandoned:
                    shutil.rmtree(area, ignore_errors=True)
        yield


def swap_in(staged: Path, removable: Iterable[str]) -> None:
    """Put the staged files in place, and remove the ``removable`` ones that they lack. Hold the lock."""
    area = staged.parent
    folder, swap = area.parent, area.with_name(SWAP)
    written = {path.name for path in staged.iterdir()}
    removed = {name for name in removable if _is_ordinary(folder / name)}
    places = {}
    for name in sorted(written | removed):
        with writing(folder / name):
            places[name] = destination(folder / name)
        inherit_permissions(staged / name, places[name])
    if len(set(places.values())) < len(places):
        raise InputError(f"Two of {', '.join(places)} in {folder} are links to one file. Remove a link.")

    (area / "old").mkdir()
    if linked := _can_link(area):
        for name, place in places.items():
            if place.exists():
                _keep(place, area / "old" / name)
    else:
        plan = {name: {"old": _content(folder / name), "remove": name not in written} for name in places}
        write_json(area / "plan.json", plan)
    _sync(staged, area / "old", area)
    area.rename(swap)  # fails if another swap is under way, even on a disk without locks
    try:
        if linked:
            for name, place in places.items():
                _point(place, os.path.relpath(swap.resolve() / "current" / name, place.parent), swap)
            _sync(folder)
            _point(swap / "current", "new", swap)
            _sync(swap)
        _finish(swap)
    except BaseException:
        with suppress(OSError):
            _finish(swap)
        raise


def _finish(swap: Path) -> None:
    """Make every name an ordinary file again. It can be cut short and repeated."""
    if swap.is_symlink() or not swap.is_dir():
        return
    folder, current = swap.parent, swap / "current"
    if any((swap / side).resolve().parent != swap.resolve() for side in ("current", "old", "new")):
        raise OSError(f"{swap} has links that lead out of it")
    if (swap / "plan.json").exists():
        for name, step in read_json(swap / "plan.json").items():
            path, new = folder / Path(name).name, swap / "new" / Path(name).name
            # A file that differs from the old one was moved in already, or is someone's later work.
            if isinstance(step, dict) and _content(path) == step.get("old"):
                if step.get("remove"):
                    path.unlink(missing_ok=True)
                elif new.exists():
                    new.replace(path)
    else:
        for name in sorted({path.name for side in ("old", "new") for path in (swap / side).glob("*")}):
            if link := _link_to(swap.resolve() / "current" / name, folder / name):
                if (current / name).exists():
                    _move(current / name, link)
                else:
                    link.unlink()
    _sync(folder)
    spent = swap.rename(swap.with_name(f"{_STAGING}{uuid.uuid4().hex[:8]}"))
    shutil.rmtree(spent, ignore_errors=True)


def _link_to(target: Path, start: Path) -> Path | None:
    """The link to ``target``, among those that are followed from ``start``. The others are the user's."""
    seen = set()
    while start.is_symlink() and start not in seen:
        seen.add(start)
        following = start.parent.resolve() / start.readlink()
        if Path(os.path.normpath(following)) == target:
            return start
        start = following
    return None


def _can_link(area: Path) -> bool:
    if sys.platform == "win32":  # where links need a privilege, and one to a folder cannot be replaced
        return False
    try:
        (area / "current").symlink_to("old")
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT):
            raise
        return False
    return True


def _point(link: Path, target: str, swap: Path) -> None:
    """Make ``link`` a link to ``target`` in one step, whatever it was."""
    nearby = link.parent.resolve() == swap.parent.resolve()  # anywhere else may be another disk
    temporary = (swap if nearby else link.parent) / f".{uuid.uuid4().hex[:8]}.link"
    temporary.symlink_to(target)
    temporary.replace(link)


def _keep(file: Path, copy: Path) -> None:
    try:
        os.link(file, copy)
    except OSError:
        with replacing(copy) as temporary:
            shutil.copy2(file, temporary)


def _move(file: Path, link: Path) -> None:
    """Put the file in the place of the link."""
    try:
        file.replace(link)
    except OSError as error:
        if error.errno != errno.EXDEV:
            raise
        beside = link.with_name(f".{link.name[-50:]}.moving")
        shutil.copy2(file, beside)
        _sync(beside)
        beside.replace(link)


def _is_ordinary(path: Path) -> bool:
    try:
        return stat.S_ISREG(path.lstat().st_mode)
    except OSError:
        return False


def _content(path: Path) -> str | None:
    return file_sha256(path) if path.is_file() else None


def _sync(*paths: Path) -> None:
    """So that a power cut keeps the steps in order. Not every system can do it for a folder."""
    for path in paths:
        with suppress(OSError), _opened(path) as descriptor:
            os.fsync(descriptor)


@contextmanager
def _opened(path: Path) -> Iterator[int]:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        yield descriptor
    finally:
        os.close(descriptor)


@contextmanager
def _lock(folder: Path, *, patience: float) -> Iterator[bool]:
    """Yield whether the folder's lock is ours. It needs no file, and ends with the process."""
    with ExitStack() as stack:
        held, deadline = False, time.monotonic() + patience
        if sys.platform != "win32":
            import fcntl

            with suppress(OSError):
                descriptor = stack.enter_context(_opened(folder))
                while not held:
                    with suppress(BlockingIOError):
                        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
                        held = True
                    if held or time.monotonic() >= deadline:
                        break
                    time.sleep(0.02)
        yield held
