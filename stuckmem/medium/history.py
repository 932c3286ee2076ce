"""Copy-on-write checkpoints, behind snapshots and cuts that reorder.

A checkpoint starts empty. Each page is saved into it just before the page first changes.
"""

import weakref
from collections.abc import Iterable

from stuckmem.medium.image import Image, SavedPage


class Checkpoint:
    """An earlier state of an image, as its differences from the present one."""

    def __init__(self, image: Image) -> None:
        self.image, self.state, self.exempt = image, image.state, image.exempt
        self.exempt_for_code = image.exempt_for_code
        self.pages: dict[int, SavedPage] = {}
        """The earlier state of each page that has changed, in the order of their first changes."""


class History:
    """The checkpoints that someone still holds."""

    def __init__(self, image: Image) -> None:
        self._image = image
        self.live: list[weakref.ref[Checkpoint]] = []
        self._kept: set[int] = set()  # pages that every live checkpoint has

    def checkpoint(self) -> Checkpoint:
        checkpoint = Checkpoint(self._image)
        self.live.append(weakref.ref(checkpoint, self.live.remove))
        self._kept.clear()
        return checkpoint

    def keep(self, page: int) -> None:
        """Call before the page changes."""
        if self.live and page not in self._kept:
            self._give(page, self._checkpoints())
            self._kept.add(page)

    def keep_before_settling(self, page: int) -> None:
        """Call before the page's stuck mask catches up with its wear.

        A checkpoint of the same age would work out the same mask, so it needs no copy of the page.
        """
        if self.live and page not in self._kept:
            now = self._image.state, self._image.exempt
            self._give(page, (c for c in self._checkpoints() if (c.state, c.exempt) != now))

    def rewind(self, checkpoint: Checkpoint) -> None:
        self.rewind_pages(checkpoint, list(checkpoint.pages))
        self._image.set_state(checkpoint.state)
        self._image.set_exempt(checkpoint.exempt, checkpoint.exempt_for_code)

    def rewind_pages(self, checkpoint: Checkpoint, pages: Iterable[int]) -> None:
        for page in pages:
            self.keep(page)
            self._image.load_page(page, checkpoint.pages[page])
            del checkpoint.pages[page]
            self._kept.discard(page)

    def _checkpoints(self) -> list[Checkpoint]:
        return [checkpoint for ref in self.live.copy() if (checkpoint := ref())]

    def _give(self, page: int, checkpoints: Iterable[Checkpoint]) -> None:
        if lacking := [checkpoint for checkpoint in checkpoints if page not in checkpoint.pages]:
            saved = self._image.save_page(page)
            for checkpoint in lacking:
                checkpoint.pages[page] = saved
