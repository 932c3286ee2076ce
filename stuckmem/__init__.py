"""Simulated PCM and Flash whose cells wear out, and a code that keeps data on them."""

from typing import TYPE_CHECKING

from stuckmem._lazy import lazy_exports
from stuckmem.errors import (
    CapacityError,
    ConfigError,
    CorruptData,
    DeviceError,
    EccError,
    ImageError,
    Outage,
    PowerLoss,
    RuleError,
    StuckmemError,
    WornOut,
)

if TYPE_CHECKING:
    from stuckmem.controller import Controller
    from stuckmem.disk import CheckReport, Disk, Health, create, open
    from stuckmem.medium import Medium

__version__ = "0.1.0"

__all__ = [
    "CapacityError",
    "CheckReport",
    "ConfigError",
    "Controller",
    "CorruptData",
    "DeviceError",
    "Disk",
    "EccError",
    "Health",
    "ImageError",
    "Medium",
    "Outage",
    "PowerLoss",
    "RuleError",
    "StuckmemError",
    "WornOut",
    "create",
    "open",
]

# Loaded on first use, because pytest imports this package at the start of every run.
_HOMES = {
    "CheckReport": "disk",
    "Controller": "controller",
    "Disk": "disk",
    "Health": "disk",
    "Medium": "medium",
    "create": "disk",
    "open": "disk",
}

if not TYPE_CHECKING:
    __getattr__, __dir__ = lazy_exports(__name__, _HOMES)
