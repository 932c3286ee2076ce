"""The disk's files through PyFilesystem2.

- `stuckfs`: the `StuckFS` class.
- `raw`: its open files.
- `errors`: turns an `OSError` into the fitting `fs.errors` class.
"""

try:
    import fs.base  # noqa: F401
except ModuleNotFoundError as error:
    raise ModuleNotFoundError(
        f"PyFilesystem2 does not load ({error}). Installing or removing the package `fs` damages "
        "fs-next, which has the same files: run `pip install --force-reinstall fs-next`",
        name=error.name,
    ) from error

from stuckmem.adapters.filesystem.stuckfs import StuckFS

__all__ = ["StuckFS"]
