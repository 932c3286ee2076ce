"""Mounting and unmounting."""

import errno
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from stuckmem.adapters import kernel
from stuckmem.adapters.control.channel import Listener
from stuckmem.adapters.control.commands import Commands
from stuckmem.adapters.fuse.hosting import hosted
from stuckmem.adapters.fuse.linux_folder import choose_driver, linux_folder
from stuckmem.adapters.fuse.operations import Operations
from stuckmem.adapters.fuse.sharing import relayed
from stuckmem.adapters.fuse.system import Helper, cleanup, require_fuse
from stuckmem.adapters.kernel.janitor import mount_points
from stuckmem.disk import Disk
from stuckmem.errors import CorruptData, ImageError, StuckmemError
from stuckmem.files import DiskOrPath, Volume

_FILESYSTEMS = ("littlefs", *kernel.FILESYSTEMS)
_NO_JOURNAL = (
    "this folder is served by fuse2fs, which keeps no journal, so a power cut would damage it "
    "as it would not damage Linux's ext4: mount it as root"
)


@contextmanager
def mount(
    disk: DiskOrPath,
    folder: str | os.PathLike[str],
    *,
    read_only: bool = False,
    filesystem: str | None = None,
) -> Iterator[Path]:
    """Show the files on a disk, or in an image, in an empty folder for as long as this lasts.

    `filesystem` is "littlefs" or "ext4", or for root also "xfs" or "btrfs". It is made on a disk
    that holds nothing, and a disk that holds anything else is refused. By default it is the one
    found on the disk, or else littlefs.

    An image's path is served by a process of its own, so any code may use the folder. A `Disk` is
    served by threads of this process, and C code that uses the folder while it holds the GIL may
    fail with `EDEADLK`. Raises `FuseUnavailable` if the machine cannot mount.
    """
    if isinstance(disk, str | os.PathLike):
        require_fuse()
        with hosted(os.fspath(disk), os.fspath(folder), read_only, filesystem) as place:
            yield place
    elif isinstance(disk, Disk):
        with served(disk, folder, read_only, filesystem, may_stall=True) as mounted:
            yield mounted.folder
    else:
        raise TypeError(f"files need a Disk or an image's path, not {disk!r:.80}")


@contextmanager
def served(
    disk: Disk,
    folder: str | os.PathLike[str],
    read_only: bool,
    filesystem: str | None,
    *,
    may_stall: bool = False,
) -> Iterator["Mount"]:
    """Serve a folder from this process, and take commands for its image.

    `may_stall` says that this process runs a user's code, which may itself use the folder.
    """
    require_fuse()
    _require_empty(os.fspath(folder))
    read_only = read_only or disk.read_only
    chosen = _choose_filesystem(disk, filesystem, read_only)
    with cleanup() as undo:
        mounted = Mount(disk, Path(folder).resolve(), chosen, read_only, may_stall)
        undo.callback(mounted.commands.close)
        mounted.start(undo)
        undo.callback(Listener(mounted.commands).close)
        yield mounted


class Mount:
    """A folder that this process serves, and that is served again after a power cut."""

    def __init__(
        self, disk: Disk, folder: Path, filesystem: str, read_only: bool, may_stall: bool
    ) -> None:
        self.folder, self.filesystem = folder, filesystem
        self.driver = "fuse" if filesystem == "littlefs" else choose_driver(filesystem)
        self._options = {"read_only": read_only, "may_stall": may_stall}
        self._littlefs = Operations(folder.stat()) if filesystem == "littlefs" else None
        self._until_power_fails = ExitStack()
        self._helpers: list[Helper] = []
        self.commands = Commands(
            disk,
            detach=self._until_power_fails.close,
            attach=self._attach,
            why_no_cuts=_NO_JOURNAL if self.driver == "fuse2fs" else None,
        )

    def start(self, undo: ExitStack) -> None:
        """Mount the folder, and leave its unmounting to `undo`."""
        undo.callback(self._until_power_fails.close)
        self._attach(self.commands.disk)
        if self._littlefs:  # this mount outlasts a power cut, and only its volume is replaced
            relay = relayed(self._littlefs, self.folder, guard=self.commands.lock, **self._options)
            self._helpers = [undo.enter_context(relay)]

    def was_unmounted(self) -> bool:
        """Whether something else has unmounted the folder. Raises if it is mounted but dead."""
        with self.commands.lock:
            if self.commands.detached:
                return False
            # An unmount ends the helpers too, so look at them before the table.
            helper_ended = any(helper.poll() is not None for helper in self._helpers)
            table = mount_points()
            found = str(self.folder) in table if table else os.path.ismount(self.folder)
            if found and helper_ended:
                raise StuckmemError(f"a process that served {self.folder} has died")
            return not found

    def _attach(self, disk: Disk) -> None:
        enter = self._until_power_fails.enter_context
        if self._littlefs:
            volume = enter(Volume(disk, read_only=self._options["read_only"]))
            self._littlefs.attach(volume)
            self._until_power_fails.callback(self._littlefs.detach)
        else:
            self._helpers = enter(
                linux_folder(disk, self.folder, self.filesystem, self.driver, **self._options)
            )


def _require_empty(folder: str) -> None:
    try:
        names = os.listdir(folder)
    except OSError as error:
        if error.errno != errno.ENOTCONN:
            raise
        remedy = "A dead mount is in the way; remove it with `fusermount3 -u`"
        raise OSError(error.errno, remedy, folder) from None
    if names:
        raise OSError(errno.ENOTEMPTY, "The folder to mount on is not empty", folder)


def _choose_filesystem(disk: Disk, asked: str | None, read_only: bool) -> str:
    if asked is not None and asked not in _FILESYSTEMS:
        raise ValueError(f"the file system must be one of {', '.join(_FILESYSTEMS)}, not {asked!r}")
    place = disk.medium.path or "the disk"
    if not disk.used:
        if read_only and asked in kernel.FILESYSTEMS:
            raise ImageError(f"{place} holds no {asked} yet, and a read-only mount cannot make one")
        return asked or "littlefs"
    try:
        # A file in littlefs may hold any bytes at the place of another file system's signature.
        found = "littlefs" if _is_littlefs(disk) else kernel.filesystem_on(disk)
    except CorruptData:
        if asked in kernel.FILESYSTEMS:
            raise
        found = None
    if asked and asked != (found or "littlefs"):
        raise ImageError(
            f"{place} holds {found or 'other data'}, not {asked}; it was left as it is"
        )
    return found or "littlefs"


def _is_littlefs(disk: Disk) -> bool:
    return disk.read(8, 8) == b"littlefs"
