"""The files of a recording, from a folder or from a zip or tar archive.

An archive's logs are unpacked into one nameless temporary file. So its members' names
never reach the file system, and nothing is left behind however the process ends.
"""

import io
import lzma
import os
import shutil
import tarfile
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path, PurePosixPath
from typing import IO, Any

from wbd_node.backups import BACKUP_NAME
from wbd_node.errors import InputError

INFO_FILE = "info.log"
DATA_FILE = "data.log"
NAMES_FILE = "names.yaml"
_WANTED = {
    name + suffix
    for name in (INFO_FILE, DATA_FILE, NAMES_FILE)
    for suffix in ("", ".gz")
}
_ZIP_START = b"PK\x03\x04"
_ZIP_ENCRYPTED = 0x1
_DAMAGE = (
    zipfile.BadZipFile,
    tarfile.TarError,
    zlib.error,
    lzma.LZMAError,
    EOFError,
    KeyError,  # a tar's link to a member that is not there
    UnicodeError,
)


class _Slice(io.RawIOBase):
    """Reads a stretch of a file without moving its offset, which members share."""

    def __init__(self, member: "Member") -> None:
        self._member = member
        self._position = 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self._member.size)[whence]
        return self._position

    def readinto(self, buffer: Any) -> int:
        member = self._member
        count = max(min(len(buffer), member.size - self._position), 0)
        content = os.pread(member.store.fileno(), count, member.offset + self._position)
        buffer[: len(content)] = content
        self._position += len(content)
        return len(content)


@dataclass(frozen=True)
class Member:
    """A file from an archive: `size` bytes from `offset` in `store`."""

    name: str
    store: IO[bytes]
    offset: int
    size: int

    def __str__(self) -> str:
        return self.name

    def open(self, mode: str = "rb", /) -> io.BufferedReader:
        """Its bytes, as `Path.open` gives a file's."""
        return io.BufferedReader(_Slice(self))


File = Path | Member


def size_of(file: File) -> int:
    """In bytes."""
    return file.size if isinstance(file, Member) else file.stat().st_size


def mat_files(recording: Path) -> list[Path]:
    """The MATLAB files that a recording consists of; none if it is a dumper's.

    Those of a folder lie directly in it.
    """
    if not recording.is_dir():
        return [recording] if _is_mat(recording) else []
    files = sorted(filter(_is_mat, recording.glob("*.*")))
    is_dumped = files and any(_folder_files(recording))
    # macOS leaves a hidden file beside each one that it copies.
    return [] if is_dumped else [file for file in files if file.name[0] != "."]


def _is_mat(path: Path) -> bool:
    return path.suffix.lower() == ".mat" and not path.is_dir()


def dump_folders(recording: Path) -> dict[PurePosixPath, dict[str, File]]:
    """Each folder that has a dumper's files, with those by name, less any `.gz`.

    `recording` is a folder, an archive, or a folder within one: `day.zip/pole`.
    Backups below it are left out.
    """
    try:
        if recording.is_dir():
            files: dict[PurePosixPath, File] = dict(_folder_files(recording))
        else:
            files = dict(_archive_files(recording))
    except OSError as error:
        cause = error.strerror or error
        raise InputError(
            f"cannot read {error.filename or recording}: {cause}"
        ) from None
    folders: dict[PurePosixPath, dict[str, File]] = {}
    for name in sorted(files):
        if not any(map(BACKUP_NAME.fullmatch, name.parts)):
            folder = folders.setdefault(name.parent, {})
            folder.setdefault(name.name.removesuffix(".gz"), files[name])
    return folders


def _folder_files(folder: Path) -> Iterator[tuple[PurePosixPath, Path]]:
    for path in folder.rglob("*.*"):
        if path.name in _WANTED and path.is_file():
            yield PurePosixPath(path.relative_to(folder)), path


def _archive_files(recording: Path) -> Iterator[tuple[PurePosixPath, Member]]:
    archive = next(filter(Path.is_file, (recording, *recording.parents)), None)
    if archive is None:
        raise InputError(f"there is no recording folder or archive {recording}")
    if archive.name in _WANTED:
        raise InputError(
            f"{archive} is one port's file; give the folder that holds every port's "
            "folder"
        )
    status = archive.stat()
    within = PurePosixPath(recording.relative_to(archive))
    members = _unpack(archive, (status.st_ino, status.st_mtime_ns, status.st_size))
    for name, member in members.items():
        if name.is_relative_to(within):
            yield name.relative_to(within), member


@lru_cache(maxsize=2)
def _unpack(archive: Path, version: tuple[int, ...]) -> dict[PurePosixPath, Member]:
    """Cached by the archive's `version`, since a command opens it several times."""
    # It stays open for as long as one of its members is in use.
    store = tempfile.TemporaryFile()  # noqa: SIM115
    members = {}
    try:
        for name, size, content in _entries(archive):
            if size > shutil.disk_usage(tempfile.gettempdir()).free:
                raise InputError(
                    f"{archive}: no room to unpack {name} ({size / 1e6:,.0f} MB) in "
                    f"{tempfile.gettempdir()}; set TMPDIR to a larger disk"
                )
            offset = store.tell()
            shutil.copyfileobj(content, store)
            length = store.tell() - offset
            members[name] = Member(f"{archive}/{name}", store, offset, length)
    except _DAMAGE as error:
        raise InputError(f"{archive} is damaged or cut short: {error}") from None
    except NotImplementedError as error:
        raise InputError(f"{archive}: {error}; unpack it first") from None
    store.flush()
    return members


_Entry = tuple[PurePosixPath, int, IO[bytes]]  # name, size, content


def _entries(archive: Path) -> Iterator[_Entry]:
    with archive.open("rb") as file:
        starts_as_zip = file.read(len(_ZIP_START)) == _ZIP_START
    if not starts_as_zip and tarfile.is_tarfile(archive):
        return _tar_entries(archive)
    if starts_as_zip or zipfile.is_zipfile(archive):
        return _zip_entries(archive)
    raise InputError(
        f"{archive} is neither a folder nor a whole zip or tar file (plain, gz, bz2 or "
        "xz); unpack it first"
    )


def _zip_entries(archive: Path) -> Iterator[_Entry]:
    with zipfile.ZipFile(archive) as opened:
        for entry in opened.infolist():
            # Windows PowerShell writes backslashes.
            name = _relative(entry.filename.replace("\\", "/"))
            if name.name not in _WANTED or entry.is_dir():
                continue
            if entry.flag_bits & _ZIP_ENCRYPTED:
                raise InputError(f"{archive} needs a password; unpack it first")
            with opened.open(entry) as content:
                yield name, entry.file_size, content


def _tar_entries(archive: Path) -> Iterator[_Entry]:
    with tarfile.open(archive) as opened:
        for entry in opened:
            name = _relative(entry.name)
            content = opened.extractfile(entry) if name.name in _WANTED else None
            if content is not None:
                yield name, entry.size, content
        # tarfile takes a cut between two members for the end, which is all zeros.
        file: Any = opened.fileobj
        file.seek(opened.offset)
        if file.read(tarfile.BLOCKSIZE) != bytes(tarfile.BLOCKSIZE):
            raise tarfile.ReadError("its end is missing")
        # A compressed one has its checksum at the very end.
        while file.read(io.DEFAULT_BUFFER_SIZE):
            pass


def _relative(name: str) -> PurePosixPath:
    return PurePosixPath(name.lstrip("/"))
