"""`StuckFS`, a `Volume` as a PyFilesystem2 `FS`."""

import io
import math
import os
from collections.abc import Collection, Iterator, Mapping
from contextlib import ExitStack, closing, suppress
from itertools import islice
from typing import IO, Any, BinaryIO, Self
from weakref import WeakKeyDictionary

from fs import errors
from fs.base import FS
from fs.enums import ResourceType
from fs.info import Info
from fs.mode import Mode
from fs.path import isbase
from fs.permissions import Permissions
from fs.subfs import SubFS

from stuckmem.adapters.filesystem.errors import (
    OF_A_FOLDER,
    OF_A_NEW_FOLDER,
    ImageUnusable,
    InsideSource,
    translated,
)
from stuckmem.adapters.filesystem.raw import RawFile
from stuckmem.adapters.littlefs.streams import layered
from stuckmem.disk import Disk
from stuckmem.errors import ImageError
from stuckmem.files import DiskOrPath, Entry, File, Volume
from stuckmem.files.blocks import CHUNK_BYTES
from stuckmem.files.names import PATH_BYTES

_FLAGS = {
    "r": 0,
    "w": os.O_CREAT | os.O_TRUNC,
    "x": os.O_CREAT | os.O_EXCL,
    "a": os.O_CREAT,
}


class StuckFS(FS):
    """The files on a disk, or in an image, which is then opened and closed with this.

    A disk that holds nothing is formatted. One that holds anything but littlefs is refused.
    A change survives a power cut once its call returns, or its file is flushed or closed.
    """

    def __init__(self, disk: DiskOrPath, *, read_only: bool = False) -> None:
        self._attach(disk, read_only=read_only, erase=False)

    @classmethod
    def format(cls, disk: DiskOrPath) -> Self:
        """Make an empty file system in the place of whatever the disk holds."""
        self = cls.__new__(cls)
        self._attach(disk, read_only=False, erase=True)
        return self

    def _attach(self, disk: DiskOrPath, *, read_only: bool, erase: bool) -> None:
        try:
            with translated("/"):
                try:
                    self._volume = Volume(disk, read_only=read_only, erase=erase)
                except ImageError as error:
                    raise ImageUnusable(exc=error) from error
        except BaseException:
            self._closed = True
            raise
        super().__init__()
        self._streams: WeakKeyDictionary[IO[Any], File] = WeakKeyDictionary()
        self._meta = {
            "case_insensitive": False,
            "invalid_path_chars": "\0",
            "max_path_length": PATH_BYTES,
            "network": False,
            "read_only": self._volume.read_only,
            "supports_rename": False,  # True would promise `os.rename` on system paths
            "thread_safe": True,
            "unicode_paths": True,
            "virtual": False,
        }

    @property
    def disk(self) -> Disk:
        """The `Disk`, for its `health()` and its `medium`."""
        return self._volume.disk

    def __repr__(self) -> str:
        return f"StuckFS({self.disk!r})"

    def __del__(self) -> None:
        with suppress(Exception):
            self.close()

    def close(self) -> None:
        """Close the open files, and the disk if it was opened from a path."""
        if getattr(self, "_closed", True):
            return
        super().close()
        with translated("/"), ExitStack() as steps:
            steps.callback(self._volume.close)
            for stream, file in list(self._streams.items()):
                steps.callback(_close, stream, file)

    def getinfo(self, path: str, namespaces: Collection[str] | None = None) -> Info:
        """Describe an entry, in the namespaces `basic`, `details` and `access`."""
        whole = self.validatepath(path)
        with translated(path):
            return self._info(self._volume.find(whole), namespaces or ())

    def setinfo(self, path: str, info: Mapping[str, Mapping[str, Any]]) -> None:
        """Set `details.modified` or `access.permissions`. Other keys are ignored."""
        whole = self.validatepath(path)
        modified = info.get("details", {}).get("modified")
        permissions = info.get("access", {}).get("permissions")
        if modified is not None and not math.isfinite(modified):
            raise ValueError(f"a time must be finite, not {modified!r}")
        with translated(path):
            self._volume.restamp(
                whole,
                modified_ns=None if modified is None else _nanoseconds(modified),
                mode=None if permissions is None else Permissions.get_mode(permissions),
            )

    def listdir(self, path: str) -> list[str]:
        """The names in a folder, sorted."""
        return [entry.name for entry in self._entries(path)]

    def scandir(
        self,
        path: str,
        namespaces: Collection[str] | None = None,
        page: tuple[int, int] | None = None,
    ) -> Iterator[Info]:
        """Describe the entries of a folder, sorted by name."""
        found = []
        for entry in islice(self._entries(path), *(page or (None,))):
            with translated(entry.path), suppress(FileNotFoundError):  # another thread removed it
                found.append(self._info(entry, namespaces or ()))
        return iter(found)

    def makedir(
        self, path: str, permissions: Permissions | None = None, recreate: bool = False
    ) -> SubFS[FS]:
        """Make a folder and open it. With `recreate`, one that exists is accepted."""
        whole = self.validatepath(path)
        try:
            with translated(path, OF_A_NEW_FOLDER):
                self._volume.make_folder(whole, permissions.mode if permissions else 0o755)
        except errors.DirectoryExists:
            if not recreate:
                raise
        return self.opendir(path)

    def remove(self, path: str) -> None:
        """Remove a file. Its open handles then fail with `ESTALE`."""
        whole = self.validatepath(path)
        with translated(path):
            self._volume.remove(whole)

    def removedir(self, path: str) -> None:
        """Remove an empty folder."""
        if (whole := self.validatepath(path)) == "/":
            raise errors.RemoveRootError(path)
        with translated(path, OF_A_FOLDER):
            self._volume.remove(whole, folder=True)

    def move(
        self, src_path: str, dst_path: str, overwrite: bool = False, preserve_time: bool = False
    ) -> None:
        """Rename a file in one step. It always keeps its time."""
        source, target = self.validatepath(src_path), self.validatepath(dst_path)
        with self._lock:
            if not overwrite and self.exists(dst_path):
                raise errors.DestinationExists(dst_path)
            if self.getinfo(src_path).is_dir:
                raise errors.FileExpected(src_path)
            with translated(dst_path):
                self._volume.rename(source, target)

    def movedir(
        self, src_path: str, dst_path: str, create: bool = False, preserve_time: bool = False
    ) -> None:
        """Rename a folder in one step, or merge it into one that exists."""
        source, target = self._folders(src_path, dst_path, create)
        if source == target:
            return
        with self._lock:
            if not self.exists(target):
                with translated(dst_path):
                    self._volume.rename(source, target)
                return
            if isbase(target, source):  # moving up: no entry may land on the source itself
                for name in self.listdir(source):
                    if isbase(f"{target.rstrip('/')}/{name}", source):
                        raise errors.DestinationExists(f"{dst_path.rstrip('/')}/{name}")
            for entry in self._entries(source):
                moved = f"{target.rstrip('/')}/{entry.name}"
                if entry.is_dir:
                    self.movedir(entry.path, moved, create=True)
                else:
                    self.move(entry.path, moved, overwrite=True)
            self.removedir(source)

    def copydir(
        self, src_path: str, dst_path: str, create: bool = False, preserve_time: bool = False
    ) -> None:
        """Copy a folder's contents into another, file by file."""
        source, target = self._folders(src_path, dst_path, create)
        if source != target:
            super().copydir(src_path, dst_path, create, preserve_time)

    def copy(
        self, src_path: str, dst_path: str, overwrite: bool = False, preserve_time: bool = False
    ) -> None:
        """Copy a file. If that fails, the target is as it was."""
        source, target = self.validatepath(src_path), self.validatepath(dst_path)
        with self._lock:
            if not overwrite and self.exists(dst_path):
                raise errors.DestinationExists(dst_path)
            with translated(src_path):
                file = self._volume.open(source)
            with translated(dst_path), closing(file):
                if source != target:
                    starts = range(0, file.size, CHUNK_BYTES)
                    self._volume.store(
                        target,
                        (_read_chunk(file, src_path, start) for start in starts),
                        modified_ns=file.stamp.modified_ns if preserve_time else None,
                    )

    def open(
        self,
        path: str,
        mode: str = "r",
        buffering: int = -1,
        encoding: str | None = None,
        errors: str | None = None,
        newline: str | None = "",
        **options: Any,
    ) -> IO[Any]:
        """Open a file, by default as UTF-8 text. `flush` and `close` commit it."""
        parsed, whole = Mode(mode), self.validatepath(path)
        if options.get("line_buffering"):
            buffering = 1
        encoding = encoding or "utf-8"
        with translated(path):
            file = self._volume.open(whole, _FLAGS[mode[0]] | (os.O_RDWR * parsed.writing))
        raw = RawFile(file, path, mode, self)
        try:
            stream = layered(raw, mode, buffering, encoding, errors, newline)
        except BaseException:  # such as an unknown encoding, which must not empty the file
            file.close(commit=False)
            raise
        self._streams[stream] = file
        return stream

    def openbin(self, path: str, mode: str = "r", buffering: int = -1, **options: Any) -> BinaryIO:
        """Open a file in binary mode."""
        Mode(mode).validate_bin()
        return self.open(path, mode if "b" in mode else mode + "b", buffering)  # type: ignore[return-value]

    def upload(
        self, path: str, file: BinaryIO, chunk_size: int | None = None, **options: Any
    ) -> None:
        """Make or replace a file. If that fails, the file is as it was."""
        whole = self.validatepath(path)
        with translated(path):
            self._volume.store(whole, iter(lambda: file.read(chunk_size or CHUNK_BYTES), b""))

    def readbytes(self, path: str) -> bytes:
        """A file's whole content."""
        whole = self.validatepath(path)
        with translated(path):
            return self._volume.load(whole)

    def writebytes(self, path: str, contents: bytes) -> None:
        """Make or replace a file. If that fails, the file is as it was."""
        if not isinstance(contents, bytes):
            raise TypeError(f"contents must be bytes, not {contents!r:.60}")
        self.upload(path, io.BytesIO(contents))

    def writetext(
        self,
        path: str,
        contents: str,
        encoding: str = "utf-8",
        errors: str | None = None,
        newline: str = "",
    ) -> None:
        """Make or replace a text file. If that fails, the file is as it was."""
        if not isinstance(contents, str):
            raise TypeError(f"contents must be str, not {contents!r:.60}")
        encoded = io.TextIOWrapper(io.BytesIO(), encoding or "utf-8", errors, newline)
        encoded.write(contents)
        encoded.flush()
        self.writebytes(path, encoded.buffer.getvalue())

    def _entries(self, path: str) -> list[Entry]:
        whole = self.validatepath(path)
        with translated(path, OF_A_FOLDER):
            return self._volume.entries(whole)

    def _folders(self, src_path: str, dst_path: str, create: bool) -> tuple[str, str]:
        source, target = self.validatepath(src_path), self.validatepath(dst_path)
        if not (create or self.exists(dst_path)):
            raise errors.ResourceNotFound(dst_path)
        if not self.getinfo(src_path).is_dir:
            raise errors.DirectoryExpected(src_path)
        if self.isfile(dst_path):
            raise errors.DirectoryExpected(dst_path)
        if source != target and isbase(source, target):
            raise InsideSource(dst_path)
        return source, target

    def _info(self, entry: Entry, namespaces: Collection[str]) -> Info:
        raw: dict[str, dict[str, object]] = {"basic": {"name": entry.name, "is_dir": entry.is_dir}}
        if "details" in namespaces or "access" in namespaces:
            modified_ns, mode = self._volume.stamp(entry)
            if "details" in namespaces:
                raw["details"] = {
                    "_write": ["modified"],
                    "type": int(ResourceType.directory if entry.is_dir else ResourceType.file),
                    "size": entry.size,
                    "modified": None if modified_ns is None else modified_ns / 10**9,
                }
            if "access" in namespaces:
                permissions = Permissions(mode=mode).dump()
                raw["access"] = {"_write": ["permissions"], "permissions": permissions}
        return Info(raw)


def _read_chunk(file: File, path: str, start: int) -> bytes:
    with translated(path):
        return file.read(start, CHUNK_BYTES)


def _nanoseconds(seconds: float) -> int:
    whole = math.floor(seconds)
    return whole * 10**9 + round((seconds - whole) * 10**9)


def _close(stream: IO[Any], file: File) -> None:
    with suppress(*([OSError] if file.failed else [])):  # its user has already seen the error
        stream.close()
