"""What can go wrong, split by whose fault it is.

A caller's mistake is a plain `ValueError` or `TypeError`. What a real device would report is
also an `OSError` with the fitting errno.
"""

import errno
from typing import Literal


class StuckmemError(Exception):
    """The base of every error that is stuckmem's own."""


class _DeviceReport(StuckmemError, OSError):
    """An error made from a message alone, whose errno follows from its class."""

    _errno = errno.EIO

    def __init__(self, message: str) -> None:
        super().__init__(message)
        self.errno = self._errno
        self.strerror = message

    def __str__(self) -> str:
        return str(self.args[0])


class CapacityError(_DeviceReport):
    """A message does not fit the healthy cells of its page."""

    _errno = errno.ENOSPC


class CorruptData(_DeviceReport):
    """What was stored cannot be read: the page is blank, torn or damaged.

    `Controller.read` fills in the fields. They are None in an error that is not about one page.
    """

    page: int | None = None
    """The page that was read."""
    reason: Literal["blank", "undecodable", "read-failed"] | None = None
    """`blank`: every cell is erased. `read-failed`: the part failed each read, so the page may
    be intact. `undecodable`: the cells hold no record. That is so of a torn or damaged page, but
    also of a blank one with stuck cells: `Controller.is_blank` tells which."""
    programmed_cells: int | None = None
    """The cells that read as other than erased, stuck ones included. None if each read failed."""


class DeviceError(_DeviceReport):
    """The medium failed a program, an erase or a read, or a write did not verify."""


class EccError(DeviceError):
    """The part's own ECC cannot correct what was read."""

    delivered = b""
    """The page in which the read failed, as the part delivers it: uncorrected where ECC failed."""

    def __init__(self, message: str, address: int | None = None) -> None:
        super().__init__(message)
        self.address = address
        """Where the first word or sector that failed starts, as `Flash` addresses it."""


class Outage(DeviceError):
    """A disk cannot take a change while its part keeps failing. It is unharmed, and still open."""


class RuleError(StuckmemError, ValueError):
    """A call breaks a rule of the part, such as its alignment or the need to erase first."""


class WornOut(_DeviceReport):
    """The disk's healthy cells cannot take more data. What was flushed is still readable."""

    _errno = errno.ENOSPC


class PowerLoss(_DeviceReport):
    """The power was cut. Reopen the device to go on."""


class ImageError(StuckmemError):
    """An image file cannot be made or used: missing, busy, foreign, truncated or too new."""


class ConfigError(StuckmemError, ValueError):
    """A profile, config or trace is wrong. The message says where."""
