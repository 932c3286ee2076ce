"""`fs.open_fs("stuckmem://disk.img")`."""

import os
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from fs.opener import Opener
from fs.opener.errors import OpenerError
from fs.opener.parse import ParseResult

import stuckmem
from stuckmem.adapters.filesystem import StuckFS
from stuckmem.adapters.filesystem.errors import ImageUnusable
from stuckmem.inputs.documents import suggestion
from stuckmem.inputs.units import parse_count, parse_size

__all__ = ["StuckmemOpener"]

_QUERY = re.compile(r"[\w-]+=.*|read[-_]only(&.*)?", re.DOTALL)
_TRUTHS = {"": True, "1": True, "true": True, "yes": True, "0": False, "false": False, "no": False}


def _parse_flag(text: str) -> bool:
    if text.lower() not in _TRUTHS:
        raise ValueError(f"{text!r} is neither true nor false")
    return _TRUTHS[text.lower()]


_OPTIONS: dict[str, Callable[[str], Any]] = {
    "read_only": _parse_flag,
    "profile": str,
    "size": parse_size,
    "raw_size": parse_size,
    "code": str,
    "seed": parse_count,
    "sector_size": parse_size,
    "rewrites": parse_count,
}


class StuckmemOpener(Opener):
    """With `create=True` a missing image is made, as the URL's options describe it."""

    protocols = ["stuckmem"]  # noqa: RUF012

    def open_fs(
        self, fs_url: str, parse_result: ParseResult, writeable: bool, create: bool, cwd: str
    ) -> StuckFS:
        """Open the image that a `stuckmem://` URL names."""
        # `parse_result` takes any @, ! or ? in a path for syntax, so it is of no use.
        image, query = _locate(fs_url.partition("://")[2], Path(cwd))
        options = _options(query)
        read_only = options.pop("read_only", False)
        if not create or os.path.lexists(image):
            return StuckFS(image, read_only=read_only)
        try:
            disk = stuckmem.create(image, **options)
        except (stuckmem.StuckmemError, OSError, ValueError) as error:
            raise ImageUnusable(exc=error) from error
        try:
            files = StuckFS(disk, read_only=read_only)
        except BaseException:
            disk.close()
            image.unlink()
            raise
        files._volume.adopt_disk()
        return files


def _locate(text: str, cwd: Path) -> tuple[Path, str]:
    """The path and query of a URL. Prefers a reading that names a file, then one in a folder."""
    readings = [(cwd / os.path.expanduser(path), query) for path, query in _readings(text) if path]
    if not readings:
        raise OpenerError("the URL names no image: write stuckmem://disk.img")
    existing = (reading for reading in readings if os.path.isfile(reading[0]))
    possible = (reading for reading in readings if os.path.isdir(reading[0].parent))
    return next(existing, None) or next(possible, readings[0])


def _readings(text: str) -> Iterator[tuple[str, str]]:
    """A URL's path and query, and then what it could mean if its path was pasted in unquoted."""
    for whole in dict.fromkeys([text, re.sub(r"![^!]*$", "", text)]):  # a folder may follow a !
        path, mark, query = whole.rpartition("?")
        splits = [(path, query)] if mark and _QUERY.fullmatch(query) else []
        for path, query in (*splits, (whole, "")):
            if "!" in query:
                continue
            if not re.search(r"%(?![0-9A-Fa-f]{2})|%00", path):
                with suppress(UnicodeDecodeError):
                    yield unquote(path, errors="strict"), query
            yield path, query


def _options(query: str) -> dict[str, Any]:
    options = {}
    for pair in filter(None, query.split("&")):
        written, _, value = pair.partition("=")
        key = written.lower().replace("-", "_")
        if key not in _OPTIONS:
            raise OpenerError(f"the URL has no option {written!r}{suggestion(key, _OPTIONS)}")
        if key in options:
            raise OpenerError(f"the URL gives {key} twice")
        try:
            options[key] = _OPTIONS[key](unquote(value))
        except ValueError as error:
            raise OpenerError(f"the URL's {key}: {error}") from None
    return options
