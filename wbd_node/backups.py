"""A command replaces what it wrote itself, and keeps a backup of anything else.

Each output folder has a hidden ledger with the digests of what was written there. So a
file that somebody has edited or exchanged counts as theirs, and so does every file if
the ledger is lost.
"""

import hashlib
import itertools
import json
import re
import shutil
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from wbd_node.errors import InputError
from wbd_node.files import read_text, write_text

LEDGER = ".wbd-node-written.json"
LEDGER_FORMAT = 1
BACKUP_NAME = re.compile(r".+\.\d+\.bak")
REPLACED = "was replaced; what was there is kept as"
CHUNK_BYTES = 1 << 20

Tell = Callable[[str], None]


@contextmanager
def protected(
    command: str,
    folder: Path,
    files: Iterable[str],
    tell: Tell,
    *,
    folders: Iterable[str] = (),
) -> Iterator[None]:
    """Let a block write into `folder` without losing anything.

    Args:
        command: Who writes. Only its own, unchanged output is replaced with no backup.
        folder: Where it writes.
        files: The names of the files that the block may replace.
        tell: Takes a sentence for each backup, `NAME.1.bak` or the next that is free.
        folders: The names of folders that the block makes anew. They are moved away
            first, and come back if it fails.
    """
    files = list(files)
    folders = list(folders)
    _require_writable(folder, files, folders)
    before = {name: _digest(folder / name) for name in (*files, *folders)}
    ledger = _read_ledger(folder)
    with ExitStack() as stack:
        for name, digest in before.items():
            is_own = ledger.get(name) == [command, digest]
            if name in folders:
                stack.enter_context(_moved_away(folder / name, digest, is_own, tell))
            elif not is_own:
                stack.enter_context(backed_up(folder / name, tell))
        identities = {name: _identity(folder / name) for name in files}
        yield
    written = [name for name in files if _identity(folder / name) != identities[name]]
    _enter_in_ledger(command, folder, [*written, *folders])


@contextmanager
def backed_up(path: Path, tell: Tell, why: str = REPLACED) -> Iterator[None]:
    """If the block changes this file, keep what was there, whoever wrote it.

    The copy is made first, so that not even a crash loses the file.

    Args:
        path: The file, which need not exist.
        tell: Takes a sentence, if a backup is kept.
        why: That sentence's words between the two files' names.
    """
    digest = _digest(path)
    if digest is None:
        yield
        return
    backup = _free_name(path)
    with _backing_up(path):
        shutil.copy2(path, backup)
    try:
        yield
    finally:
        if _digest(path) == digest:
            backup.unlink()
        else:
            tell(f"{path} {why} {_only_one_like(backup, path, digest)}")


def remove_if_own(command: str, path: Path) -> None:
    """Delete an earlier output that would not match the new ones beside it."""
    if _read_ledger(path.parent).get(path.name) == [command, _digest(path)]:
        with suppress(OSError):
            path.unlink()


def _require_writable(folder: Path, files: list[str], folders: list[str]) -> None:
    """Say so before the work, and not after it."""
    try:
        for path in (*(folder / name for name in folders), folder, *folder.parents):
            if path.exists() and not path.is_dir():
                raise InputError(
                    f"cannot write to {folder}: {path} is a file, not a folder"
                )
        for path in (folder / name for name in files):
            if path.is_dir():
                raise InputError(f"cannot write {path}: it is a folder; name a file")
    except OSError as error:
        raise InputError(f"cannot write to {folder}: {error.strerror}") from None


@contextmanager
def _moved_away(
    path: Path, digest: str | None, is_own: bool, tell: Tell
) -> Iterator[None]:
    backup = _free_name(path)
    if digest is not None:
        with _backing_up(path):
            path.rename(backup)
    try:
        yield
    except BaseException:
        shutil.rmtree(path, ignore_errors=True)
        if digest is not None:
            backup.rename(path)
        raise
    if digest is None:
        return
    if is_own:
        _remove(backup)
    else:
        tell(f"{path} {REPLACED} {_only_one_like(backup, path, digest)}")


def _only_one_like(backup: Path, path: Path, digest: str) -> Path:
    """This backup, or an earlier equal one: a script in a loop must pile up none."""
    kept = next(
        name
        for name in _backup_names(path)
        if name == backup or _digest(name) == digest
    )
    if kept != backup:
        _remove(backup)
    return kept


@contextmanager
def _backing_up(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"cannot keep a backup of {path}, so it stays: {error.strerror or error}"
        ) from None


def _backup_names(path: Path) -> Iterator[Path]:
    for number in itertools.count(1):
        yield path.with_name(f"{path.name}.{number}.bak")


def _free_name(path: Path) -> Path:
    return next(name for name in _backup_names(path) if _identity(name) is None)


def _remove(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    else:
        path.unlink()


def _identity(path: Path) -> tuple[int, int] | None:
    """What changes whenever a file is replaced; None if there is none."""
    try:
        status = path.lstat()
    except OSError:
        return None
    return status.st_ino, status.st_mtime_ns


def _digest(path: Path) -> str | None:
    """The SHA-256 of a file, or of a folder's names and files; None if absent."""
    digest = hashlib.sha256()
    with _backing_up(path):
        if path.is_dir():
            for child in sorted(path.iterdir()):
                content = child.readlink() if child.is_symlink() else _digest(child)
                digest.update(ascii((child.name, content)).encode())
        elif path.is_file():
            with path.open("rb") as file:
                while chunk := file.read(CHUNK_BYTES):
                    digest.update(chunk)
        else:
            return None
    return digest.hexdigest()


def _read_ledger(folder: Path) -> dict[str, list[str | None]]:
    """By name, the command that wrote it and its digest."""
    with suppress(ValueError, TypeError, KeyError, RecursionError):
        content = json.loads(read_text(folder / LEDGER))
        if content["format"] == LEDGER_FORMAT:
            return dict(content["files"])
    return {}


def _enter_in_ledger(command: str, folder: Path, names: list[str]) -> None:
    if not names:
        return
    entries = _read_ledger(folder)
    entries |= {name: [command, _digest(folder / name)] for name in names}
    content = {"format": LEDGER_FORMAT, "files": entries}
    write_text(folder / LEDGER, json.dumps(content, indent=1) + "\n")
