"""Where a NAND block says that it is bad."""

from stuckmem.medium.profile import Profile


class MarkLayout:
    """The pages and bytes of a block's mark.

    On a part with no spare area, the mark is the whole first page with every cell programmed.
    """

    def __init__(self, profile: Profile) -> None:
        mark, self._block_pages = profile.bad_block_mark, profile.pages_per_block
        self._in_spare_area = profile.spare_bytes > 0
        self._blank = bytes([profile.erased_value]) * profile.page_bytes
        self.places = [page % self._block_pages for page in mark.pages]
        """The pages of a block that may carry the mark."""
        self.start = profile.data_bytes + mark.offset if self._in_spare_area else 0
        self.stop = self.start + mark.length if self._in_spare_area else profile.page_bytes
        self.data = bytes([profile.erased_value ^ 0xFF]) * (self.stop - self.start)

    def cells_of(self, page: int) -> int:
        """The page's cells that belong to a mark in a spare area. Bit i is cell i."""
        if not self._in_spare_area or page % self._block_pages not in self.places:
            return 0
        return (1 << 8 * self.stop) - (1 << 8 * self.start)

    def says_bad(self, found: bytes) -> bool:
        """Whether the bytes from `start` to `stop` hold a mark."""
        return found != self._blank[: len(found)] if self._in_spare_area else found == self.data

    def is_mark(self, page: int, wanted: bytes) -> bool:
        """Whether a program writes a mark in a spare area, and nothing else."""
        return (
            self._in_spare_area
            and self.says_bad(wanted[self.start : self.stop])
            and page % self._block_pages in self.places
            and wanted[: self.start] + wanted[self.stop :] == self._blank[len(self.data) :]
        )
