"""Turns `OSError`s into `fs.errors`. A device's error also keeps its class, so both catch it."""

import errno
from collections.abc import Iterator
from contextlib import contextmanager

from fs import errors

from stuckmem.errors import CorruptData, DeviceError, ImageError, Outage, PowerLoss, WornOut

try:
    from fs.errors import IllegalDestination
except ImportError:  # a plug-in has installed `fs` 2.4.16 over fs-next
    from fs.errors import OperationFailed as IllegalDestination  # type: ignore[assignment]


class InsideSource(errors.ResourceInvalid, IllegalDestination):  # type: ignore[misc]
    """A folder cannot be moved or copied into itself."""

    default_message = "'{path}' is inside the source folder"

    def __init__(self, path: str, exc: None = None, msg: str | None = None) -> None:
        IllegalDestination.__init__(self, path, exc, msg)  # the other base's would lose `path`


class DiskFailed(errors.OperationFailed, OSError):
    """An operation that the disk failed, with the errno of the cause."""

    def __init__(self, path: str, exc: OSError, msg: str | None = None) -> None:
        self.path, self.exc, self.errno = path, exc, exc.errno
        self.details = self.strerror = exc.strerror or str(exc)
        self._msg = msg or "{path}: {details}"


class DiskFull(DiskFailed, errors.InsufficientStorage):
    """There is no room for the data."""


class DiskWornOut(DiskFull, WornOut):
    """The cells can hold no more."""


class DiskCorrupt(DiskFailed, CorruptData):
    """Stored data is unreadable."""


class DiskFaulty(DiskFailed, DeviceError):
    """The medium failed an operation."""


class DiskInOutage(DiskFaulty, Outage):
    """The medium keeps failing, for now."""


class DiskUnpowered(DiskFailed, PowerLoss):
    """The power was cut."""


class ImageUnusable(errors.CreateFailed, ImageError):
    """The image is missing or busy, or holds no littlefs."""

    default_message = "{details}"


_BY_CLASS: dict[type[OSError], type[DiskFailed]] = {
    WornOut: DiskWornOut,
    CorruptData: DiskCorrupt,
    Outage: DiskInOutage,
    DeviceError: DiskFaulty,
    PowerLoss: DiskUnpowered,
}

Meanings = dict[int, type[errors.ResourceError]]
_BY_ERRNO: Meanings = {
    errno.ENOENT: errors.ResourceNotFound,
    errno.ENOTDIR: errors.ResourceNotFound,  # a file is in the place of a parent
    errno.EEXIST: errors.FileExists,
    errno.EISDIR: errors.FileExpected,
    errno.ENOTEMPTY: errors.DirectoryNotEmpty,
    errno.EROFS: errors.ResourceReadOnly,
}
OF_A_FOLDER: Meanings = _BY_ERRNO | {errno.ENOTDIR: errors.DirectoryExpected}
OF_A_NEW_FOLDER: Meanings = _BY_ERRNO | {errno.EEXIST: errors.DirectoryExists}


@contextmanager
def translated(path: str, meanings: Meanings = _BY_ERRNO) -> Iterator[None]:
    """Raise any `OSError` as the `fs.errors` class that `meanings` gives for its errno."""
    try:
        yield
    except errors.FSError:
        raise
    except OSError as error:
        raise _fitting(error, path, meanings) from error


def _fitting(error: OSError, path: str, meanings: Meanings) -> errors.FSError:
    for kind, fitting in _BY_CLASS.items():
        if isinstance(error, kind):
            return fitting(path, error)
    if error.errno in meanings:
        return meanings[error.errno](path, exc=error)
    if error.errno in (errno.ENAMETOOLONG, errno.EINVAL):
        return errors.InvalidPath(path, msg="{path!r} is invalid: {exc.strerror}", exc=error)
    return (DiskFull if error.errno in (errno.ENOSPC, errno.EFBIG) else DiskFailed)(path, error)
