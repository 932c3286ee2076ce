"""The client of a server's control socket."""

import os
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any, Self

from stuckmem.adapters.control.channel import ask
from stuckmem.disk import Health

if TYPE_CHECKING:
    from stuckmem.adapters.control.commands import Commands


class LiveDevice:
    """The device in an image that is being served or mounted, by any process of this user.

    Each call takes effect between two operations of the disk, and raises `ImageError` if nothing
    is serving the image, or the server is suspended. In pytest, `stuck_factory.device(stuck_dir)`
    gives one.
    """

    def __init__(self, image: str | os.PathLike[str]) -> None:
        self._run: Callable[[str, dict[str, Any]], Any] = partial(ask, image)

    @classmethod
    def _in_process(cls, commands: "Commands") -> Self:
        """For a disk that this process serves, which may have no image."""
        device = cls.__new__(cls)
        device._run = commands.run
        return device

    @property
    def powered(self) -> bool:
        """False from a power cut until `restore_power`."""
        return bool(self._status()["powered"])

    def health(self) -> Health:
        """How worn the disk is, as `Disk.health` says."""
        return Health(**self._status()["health"])

    def age(self, *, cycles: int | None = None, stuck_fraction: float | None = None) -> int:
        """Jump ahead by some cycles, or to a stuck fraction, and return the cycles added."""
        return int(self._run("age", {"cycles": cycles, "stuck_fraction": stuck_fraction}))

    def cut_power(self, after: int | None = None, tear: str = "prefix") -> None:
        """Cut the power at once, or let `after` more programs or erases finish and tear the next.

        What was not flushed may be lost, and requests fail with `EIO` until `restore_power`.
        """
        self._run("cut", {"after": after, "tear": tear})

    def restore_power(self) -> None:
        """Recover the disk after a cut and serve it again, or call off a cut that has not come.

        As after a reboot, NBD clients must connect again, and files must be opened again.
        """
        self._run("power_on", {})

    def _status(self) -> dict[str, Any]:
        return dict(self._run("status", {}))
