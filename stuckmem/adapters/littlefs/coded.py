"""littlefs on a controller's coded pages."""

from xxhash import xxh3_64_digest

from stuckmem.adapters.littlefs.base import Context, Units
from stuckmem.adapters.littlefs.partition import Partition
from stuckmem.controller import Controller
from stuckmem.errors import CorruptData, DeviceError
from stuckmem.medium import Diagnosis, Flash


class ControllerContext(Context):
    """Coded pages of `payload_bytes` each, by default half the cells.

    A block serves until one of its pages cannot hold that much.
    """

    def __init__(self, controller: Controller, *, payload_bytes: int | None = None) -> None:
        if not isinstance(controller, Controller):
            raise TypeError(f"ControllerContext needs a Controller, not {controller!r:.80}")
        cells = controller.medium.page_bytes
        payload = cells // 2 if payload_bytes is None else payload_bytes
        if not 32 <= payload < cells:
            raise ValueError(f"payload_bytes must be from 32 to {cells - 1}, not {payload!r}")
        medium = controller.medium
        partition = Partition(Flash(medium), range(medium.page_count), payload)
        super().__init__(medium, partition, Units(payload, payload, 1, payload))
        self.controller = controller
        """The controller that codes the pages."""
        self._written: set[int] = set()

    def _read(self, page: int, start: int, stop: int) -> bytes:
        return self._read_page(page)[start:stop]

    def _read_page(self, page: int) -> bytes:
        try:
            payload = self.controller.read(page)
            if len(payload) != self._page_bytes:
                raise CorruptData(f"page {page} holds {len(payload)} bytes, not {self._page_bytes}")
        except CorruptData as error:
            if self._purpose == "file data" or page in self._written or self._may_pass(error, page):
                raise
            # littlefs reads blank and torn pages to find the end of a log, and neither decodes.
            # A hash of the cells stands in for them. It changes when a program is torn, which
            # stops littlefs from taking the torn page for blank and programming it again.
            return xxh3_64_digest(self._cells(page)).rjust(self._page_bytes, b"\xff")
        return payload

    def _may_pass(self, error: CorruptData, page: int) -> bool:
        """Whether the page may be intact. Taking it for torn would make littlefs drop a commit."""
        block = page // self.medium.pages_per_block
        return error.reason == "read-failed" and not Diagnosis(self.medium).is_bad(block)

    def _cells(self, page: int) -> bytes:
        try:
            return self.medium.read(page)
        except DeviceError:
            return b""

    def _program(self, page: int, start: int, data: bytes) -> None:
        if len(data) != self._page_bytes:
            raise ValueError(f"a coded page takes {self._page_bytes} bytes, not {len(data)}")
        self._written.discard(page)
        self.controller.write(page, data)
        self._written.add(page)

    def _erase(self, pages: range) -> None:
        self._written.difference_update(pages)
        super()._erase(pages)
