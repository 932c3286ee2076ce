"""Unpacking a file as it is read: gzip, bzip2, xz, zstd, zip and tar, also one inside another.

The packing is recognised by the file's first bytes, never by its name.
"""

import gzip
import io
import re
import sys
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import PurePosixPath
from typing import IO, Any, cast

from stuckmem.errors import ConfigError

_MAGIC = {
    "gzip": re.compile(rb"\x1f\x8b"),
    "bzip2": re.compile(rb"BZh[1-9](?:1AY&SY|\x17rE8P\x90)"),
    "xz": re.compile(rb"\xfd7zXZ\0"),
    "zstd": re.compile(rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18"),
    "zip": re.compile(rb"PK(?:\x03\x04|\x05\x06)"),
    "tar": re.compile(rb".{257}ustar(?:\0|  \0)", re.DOTALL),
}
_SNIFFED_BYTES = 512
_CHUNK_BYTES = 1 << 16
_MAX_LAYERS = 4
_NAMES_SHOWN = 5
# What archivers and the authors of trace collections put beside the data.
_SIDE_FILE = re.compile(
    r"\.|(?:readme|licen[cs]e|copying|disclaimer|md5|sha\d+)(?:sums?)?\b"
    r"|.*\.(?:readme|licen[cs]e|(?:md5|sha\d+)(?:sums?)?)$",
    re.I,
)


@contextmanager
def unpacked(file: IO[bytes], name: str, member: str | None = None) -> Iterator[io.BufferedReader]:
    """The contents of `file`, with every layer of packing removed.

    `member` names a file in an archive that holds several. Damage is a `ConfigError` that starts
    with `name`, also when it shows only in the middle of reading.
    """
    kinds: list[str] = []
    try:
        with ExitStack() as stack:
            stream = stack.enter_context(_buffered(file))
            while kind := _packing_of(stream):
                kinds.append(kind)
                if len(kinds) > _MAX_LAYERS:
                    raise ConfigError(f"{name} is packed more than {_MAX_LAYERS} times over")
                if kind in ("zip", "tar"):
                    inner, member = _open_member(kind, stream, name, member, stack), None
                else:
                    inner = _decompressed(kind, stream)
                stream = stack.enter_context(_buffered(inner))
            if member is not None:
                raise ConfigError(f"{name} is no zip or tar file, so it has no member {member!r}")
            yield stream
    except Exception as error:
        if not (kinds and _is_damage(error)):
            raise
        raise ConfigError(
            f"{name}: the {' or '.join(kinds)} file is damaged or cut short ({error})"
        ) from None


def _buffered(stream: Any) -> io.BufferedReader:
    return io.BufferedReader(stream, _CHUNK_BYTES)


def _packing_of(stream: io.BufferedReader) -> str | None:
    start = stream.peek(_SNIFFED_BYTES)[:_SNIFFED_BYTES]
    return next((kind for kind, magic in _MAGIC.items() if magic.match(start)), None)


def _is_damage(error: Exception) -> bool:
    from lzma import LZMAError
    from tarfile import TarError
    from zipfile import BadZipFile

    if isinstance(error, OSError):
        return error.errno is None  # A decompressor's complaint, and not the system's.
    return isinstance(
        error, EOFError | zlib.error | LZMAError | TarError | BadZipFile | _zstd().ZstdError
    )


def _zstd() -> Any:
    if sys.version_info >= (3, 14):
        from compression import zstd
    else:
        from backports import zstd
    return zstd


def _decompressed(kind: str, stream: io.BufferedReader) -> Any:
    import bz2
    import lzma

    if kind == "gzip":
        return gzip.GzipFile(fileobj=stream)
    if kind == "zstd":
        zstd = _zstd()
        long_windows = {zstd.DecompressionParameter.window_log_max: 31}  # zstd --long=31
        return zstd.ZstdFile(stream, options=long_windows)
    decompressor = bz2.BZ2Decompressor if kind == "bzip2" else lzma.LZMADecompressor
    return _buffered(_JoinedStreams(stream, decompressor))


class _JoinedStreams(io.RawIOBase):
    """Decompresses streams that lie end to end, as pbzip2 and `cat` leave them.

    `bz2.open` and `lzma.open` take a damaged later stream for trailing rubbish and report a normal
    end of file, which would shorten a trace in silence. Here it is an error.
    """

    def __init__(self, source: io.BufferedReader, make_decompressor: Callable[[], Any]) -> None:
        self._source = source
        self._make_decompressor = make_decompressor
        self._decompressor = make_decompressor()
        self._position = 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return self._source.seekable()

    def readinto(self, buffer: Any) -> int:
        data = b""
        while not data:
            packed = b""
            if self._decompressor.eof:
                packed = self._decompressor.unused_data
                while not (packed := packed.lstrip(b"\0")):  # Zeros may pad a stream.
                    if not (packed := self._source.read(_CHUNK_BYTES)):
                        return 0
                self._decompressor = self._make_decompressor()
            elif self._decompressor.needs_input and not (packed := self._source.read(_CHUNK_BYTES)):
                raise EOFError("it ends in the middle of a stream")
            data = self._decompressor.decompress(packed, len(buffer))
        buffer[: len(data)] = data
        self._position += len(data)
        return len(data)

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        target = offset + (self._position if whence == io.SEEK_CUR else 0)
        if whence == io.SEEK_END:
            target += self.seek(sys.maxsize)
        if target < self._position:
            self._source.seek(0)
            self._decompressor, self._position = self._make_decompressor(), 0
        while self._position < target and self.read(min(target - self._position, _CHUNK_BYTES)):
            pass
        return self._position


def _open_member(
    kind: str, stream: io.BufferedReader, name: str, member: str | None, stack: ExitStack
) -> IO[bytes]:
    import tarfile
    import zipfile

    if kind == "zip":
        try:
            archive = stack.enter_context(zipfile.ZipFile(stream))
            files = [entry.filename for entry in archive.infolist() if not entry.is_dir()]
            return archive.open(_choose(files, name, member))
        except (RuntimeError, UnicodeDecodeError) as error:  # Encrypted, or of an unknown method.
            raise ConfigError(f"{name}: unpack this zip file yourself ({error})") from None
    tar = stack.enter_context(tarfile.open(fileobj=stream, mode="r:"))  # noqa: SIM115
    files = [entry.name for entry in tar if entry.isfile()]
    # A compressed archive's checksum comes last, so only reading to the end verifies it.
    while stream.read(_CHUNK_BYTES):
        pass
    return cast(IO[bytes], tar.extractfile(_choose(files, name, member)))


def _choose(files: Sequence[str], name: str, member: str | None) -> str:
    """The member that was asked for, by its path or its last name, or else the only data file."""
    data = [file for file in files if not _SIDE_FILE.match(PurePosixPath(file).name)]
    if member is None:
        chosen = data
    else:
        chosen = [file for file in files if PurePosixPath(file) == PurePosixPath(member)]
        chosen = chosen or [file for file in files if PurePosixPath(file).name == member]
    if len(chosen) == 1:
        return chosen[0]
    if not (offered := chosen or data or files):
        raise ConfigError(f"{name} is an empty archive")
    names = ", ".join(repr(file[:100]) for file in offered[:_NAMES_SHOWN])
    more = f" and {len(offered) - _NAMES_SHOWN} more" * (len(offered) > _NAMES_SHOWN)
    lack = f"has no member {member!r}, but " if member and not chosen else ""
    raise ConfigError(
        f"{name} {lack}holds {names}{more}; choose one with --member (in a config, member:)"
    )
