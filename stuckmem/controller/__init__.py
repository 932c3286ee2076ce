"""The page controller, between a code and a medium.

A write adds a checksum, encodes around the stuck cells, programs the page and reads it back. A read
decodes the page and tests the checksum. The two paths are separate so that reads cannot see the
stuck map.

    controller   `Controller`, the public face
    reader       the read path, with its retries
    writer       the write path that is given the stuck map, which the disk uses too
    finding      the write paths that find the stuck cells for themselves
    rewrites     the limits on programming a Flash page again without an erase
    stuck_maps   the compressed store of the stuck cells that they found
"""

from stuckmem.controller.controller import Controller
from stuckmem.controller.controller import as_bytes as as_bytes
from stuckmem.controller.controller import code_for as code_for
from stuckmem.controller.reader import CHECKSUM_BYTES as CHECKSUM_BYTES
from stuckmem.controller.reader import REFRESH_LOAD as REFRESH_LOAD
from stuckmem.controller.reader import Corrections as Corrections
from stuckmem.controller.reader import PageReader as PageReader
from stuckmem.controller.rewrites import checked_rewrites as checked_rewrites
from stuckmem.controller.rewrites import rewrites_allowed as rewrites_allowed
from stuckmem.controller.writer import NewlyStuck as NewlyStuck
from stuckmem.controller.writer import PageWriter as PageWriter
from stuckmem.controller.writer import exempt_bookkeeping as exempt_bookkeeping
from stuckmem.controller.writer import pages_shrink as pages_shrink

__all__ = ["Controller"]
