"""`reorder=True` on a `Disk`: its writes and flushes, cut as if a drive's write cache held them.

A `Disk` itself keeps its writes in order, and so forgives a missing flush between two of them. A
real drive does not. Each cut here starts from the cells as the last flush left them, and writes
only some of the sectors that came after.
"""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

from stuckmem.codes.interface import BytesLike
from stuckmem.controller import as_bytes
from stuckmem.disk import Disk
from stuckmem.errors import CorruptData, Outage, WornOut
from stuckmem.files.session import has_session
from stuckmem.testing.medium_replay import shadowed
from stuckmem.testing.recording import Call, Cut, Recording
from stuckmem.testing.write_cache import WriteCache


def is_cache_tear(tear: object) -> bool:
    """Whether a tear is like `keep-last@5`: a loss from the cache during request 5."""
    return isinstance(tear, str) and "@" in tear


class DiskRequests:
    """Records a disk's requests beside `operations`, the recording of its medium."""

    def __init__(self, disk: Disk, operations: Recording, promised: Callable[[], Any]) -> None:
        self._disk, self._operations, self._promised = disk, operations, promised
        self._requests = Recording()
        self._holds_files = False
        self._began: list[int] = []
        """For each request, how many of the medium's calls came before it."""
        self._ended = [0]
        """For each count of finished requests, the same."""

    @contextmanager
    def recorded(self) -> Iterator[None]:
        """Record the requests that succeed in this block."""
        disk = self._disk
        real_write, real_trim = disk.write, disk.trim

        def write(offset: int, data: BytesLike, **options: Any) -> None:
            with self._noted("write", offset, bytes(as_bytes(data))):
                real_write(offset, data, **options)
            self._holds_files |= has_session(disk)

        def trim(offset: int, length: int) -> None:
            with self._noted("trim", offset, length):
                real_trim(offset, length)

        def flushing(method: Callable[..., Any]) -> Callable[..., Any]:
            def call(**options: Any) -> Any:
                with self._noted("flush"):
                    return method(**options)

            return call

        methods = {name: flushing(getattr(disk, name)) for name in ("flush", "check", "close")}
        methods |= {"write": write, "trim": trim}
        with ExitStack() as stack:
            for name, method in methods.items():
                stack.enter_context(shadowed(disk, name, method))
            yield

    def cuts(self) -> Iterator["CacheCut"]:
        """The cuts in order. The disk's closing is a flush, so none is needed after it."""
        if self._holds_files:  # stuckmem's own files are made for a disk that keeps their order
            return
        cache = WriteCache(self._requests, self._disk.sector_size, self._disk.medium.seed)
        for cut in cache.cuts():
            if cut.after < len(self._began):
                yield CacheCut(cache, cut, self._ended[cache.safe(cut)], self._began[cut.after])

    @contextmanager
    def _noted(self, name: str, *args: Any) -> Iterator[None]:
        call, began = Call(name, args, self._promised()), len(self._operations.calls)
        yield
        if name == "flush" or args[1]:
            self._requests.calls.append(call)
            self._began.append(began)
            self._ended.append(len(self._operations.calls))


class CacheCut:
    """One loss from the cache. `flushed` and `began` are places among the medium's calls."""

    def __init__(self, cache: WriteCache, cut: Cut, flushed: int, began: int) -> None:
        self._cache, self._cut = cache, cut
        self.flushed, self.began = flushed, began
        self.tear = f"{cut.tear}@{cut.after}"
        self.promised = cache.promised(cut)

    def describe(self) -> str:
        """The request that was under way, and what became of the unflushed ones."""
        return self._cache.describe(self._cut)

    def write_survivors(self, disk: Disk) -> None:
        """Give a disk that is as the last flush left it the sectors that the cut spares."""
        with suppress(WornOut, Outage, CorruptData):  # then fewer survive, as after some cuts
            for name, args, _ in self._cache.survivors(self._cut):
                getattr(disk, name)(*args)
