"""What Linux says of another process, to tell one that is slow from one that will not answer."""

import os
from contextlib import suppress


def is_suspended(process: int) -> bool:
    """Whether Ctrl-Z or a debugger has stopped it."""
    return _status(f"/proc/{process}")[:1] in ([b"T"], [b"t"])


def is_asleep(process: int) -> bool:
    """Whether none of its threads is running or waiting for a processor."""
    threads = []
    with suppress(OSError):
        threads = os.listdir(f"/proc/{process}/task")
    return all(_status(f"/proc/{process}/task/{thread}")[:1] != [b"R"] for thread in threads)


def cpu_ticks(process: int) -> int:
    """The processor time that it has used, as a user and in the kernel."""
    return sum(map(int, _status(f"/proc/{process}")[11:13]))


def _status(folder: str) -> list[bytes]:
    """The fields of `stat` from the state on, or none if the process cannot be seen."""
    with suppress(OSError), open(f"{folder}/stat", "rb") as status:
        return status.read().rpartition(b") ")[2].split()
    return []
