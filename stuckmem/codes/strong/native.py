"""Loads the C kernel, which is optional, and lists the paths on which this processor can run it.

A *path* is the kernel compiled for one instruction set, or else the Python reference.
"""

from functools import cache
from importlib import import_module

from stuckmem.codes.strong.geometry import Geometry
from stuckmem.codes.strong.protocol import Engine

REFERENCE = "python"


@cache
def paths() -> tuple[str, ...]:
    """The paths that can run here, fastest first. The last is always `REFERENCE`."""
    if missing_kernel_notice():
        return (REFERENCE,)
    from stuckmem.codes.strong import _kernel

    return (*_kernel.paths(), REFERENCE)


@cache
def missing_kernel_notice() -> str | None:
    """Why there is no kernel and what to do about it, or None if it loads."""
    try:
        import_module("stuckmem.codes.strong._kernel")
    except ModuleNotFoundError:
        cause = "is not installed"
    except ImportError as error:
        cause = f"does not load ({error})"
    else:
        return None
    return (
        f"stuckmem's C kernel {cause}, so the strong code runs in Python, hundreds of times "
        "slower. Install a C compiler and Python's headers, then reinstall stuckmem; "
        "`pip install -v` shows why a build fails."
    )


@cache
def mention_missing_kernel() -> None:
    """Says, once, why the work that is about to start is slow."""
    if notice := missing_kernel_notice():
        import logging

        # Not `warnings.warn`: a test suite that turns warnings into errors must still run.
        logging.getLogger("stuckmem").warning(notice)


def kernel_engine(geometry: Geometry, path: str, *, trellis: bool) -> Engine:
    """The C engine of the strong code or of the trellis code."""
    from stuckmem.codes.strong import _kernel

    bch = geometry.bch
    return _kernel.Engine(
        page_bytes=geometry.page_bytes,
        overhead=geometry.overhead,
        anchor_healthy=geometry.anchor_healthy,
        correct=geometry.correct,
        codewords=geometry.codewords,
        parity_bits=bch.parity_bits,
        field=bch.field,
        generator=bch.generator.to_bytes(bch.parity_bits // 8 + 1, "little"),
        path=path,
        trellis=trellis,
    )
