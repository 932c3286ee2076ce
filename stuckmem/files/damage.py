"""Finding the damaged file that blocks a write.

To find free blocks, littlefs follows the block pointers of every file. So one unreadable block can
fail a write to any other file, and the user needs to know which file to remove.
"""

from contextlib import suppress

from littlefs import LittleFSError, lfs

from stuckmem.disk import Disk
from stuckmem.errors import CorruptData
from stuckmem.files import names
from stuckmem.files.blocks import Blocks
from stuckmem.files.sweep import read_through

_MOST_NAMED = 3


def with_culprit(error: CorruptData, disk: Disk, path: str) -> CorruptData:
    """The error of a failed change to `path`, extended by the names of the damaged files."""
    damaged = _damaged_files(disk)
    if not damaged:
        return error
    named = ", ".join(damaged[:_MOST_NAMED])
    if len(damaged) > _MOST_NAMED:
        named += f" and {len(damaged) - _MOST_NAMED} more"
    files, them = ("files", "them") if len(damaged) > 1 else ("file", "it")
    return CorruptData(
        f"cannot write {path} because of the damaged {files} {named}; remove {them} first, "
        f"unless reads are failing only for a while ({error})"
    )


def _damaged_files(disk: Disk) -> list[str]:
    blocks, damaged = Blocks(disk, writable=False), []
    with suppress(LittleFSError, OSError):  # a damaged folder ends the search
        mounted = blocks.mount()
        try:
            entries = list(names.walk(mounted, "/"))
            blocks.finish()
            for entry in entries:
                if entry.size:
                    with suppress(LittleFSError):
                        read_through(mounted, entry.path)
                    if isinstance(blocks.failure, CorruptData):
                        damaged.append(entry.path)
                        blocks.failure = None
        finally:
            lfs.unmount(mounted)
    return damaged
