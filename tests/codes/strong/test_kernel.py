"""Every path that this processor has, against the reference, byte for byte."""

import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from importlib.machinery import EXTENSION_SUFFIXES

import numpy as np
import pytest

from stuckmem.codes.strong.engine import REFERENCE, make_engine, paths
from stuckmem.codes.strong.geometry import Geometry
from tests.support import lacking
from tools.fuzz import strong as fuzzer
from tools.strong import pages


@pytest.fixture
def kernel_paths():
    if paths() == (REFERENCE,):
        lacking("the C kernel")
    assert "portable" in paths()
    return paths()[:-1]


def agreed_cells(sizes, page, among):
    """The cells, once every path has written the same ones and read them back."""
    engines = [make_engine(sizes, path) for path in among]
    (cells,) = {e.encode((page.message,), (page.cover,), (page.stuck,))[0] for e in engines}
    assert not page.faults(cells)
    for engine in engines:
        assert engine.count(page.stuck) == int.from_bytes(page.stuck).bit_count()
        assert engine.decode((cells,)) == [(page.message, 0, 0)]
    return cells


def shortened(page, share):
    return pages.Page(page.message[: int(share * len(page.message))], page.cover, page.stuck)


@pytest.mark.parametrize(
    ("sizes", "rounds"),
    [
        *((Geometry(size), 6) for size in (64, 72, 136, 256)),
        (Geometry(1000), 2),
        (Geometry(4096), 1),
        (Geometry(64, 1, 1), 3),
        (Geometry(200, 3, 3), 3),
        (Geometry(1024, 8, 16), 1),  # 80 parity bits
        (Geometry(4096, 4, 1), 1),  # 64: a whole word
        (Geometry(2112, 4, 4), 1),
        (Geometry(1024, 40, 1), 1),  # rows of three strips
    ],
    ids=str,
)
def test_all_paths_give_the_references_bytes(sizes, rounds, kernel_paths):
    rng = np.random.default_rng(1)
    for pattern in pages.PATTERNS * rounds:
        rho = rng.choice([0, 0.003, 0.1, 0.5, 0.8, 0.95 if pattern == "hash" else 1])
        page = shortened(pages.make_page(sizes, pattern, rho, rng), rng.choice([1, 1, 0.4, 0.03]))
        agreed_cells(sizes, page, [*kernel_paths, REFERENCE])


@pytest.mark.parametrize(
    "sizes", [Geometry(65536), Geometry(65528), Geometry(18256, 24, 16)], ids=str
)
def test_large_pages(sizes, kernel_paths):
    rng = np.random.default_rng(1)
    agreed_cells(sizes, pages.make_page(sizes, "random", 0.004, rng), [*kernel_paths, REFERENCE])
    for rho, share in [(0, 1), (0.5, 1), (0.5, 0.2), (0.01, 0.001), (0.5, 0), (1, 1)]:
        page = shortened(pages.make_page(sizes, "lines", rho, rng), share)
        agreed_cells(sizes, page, kernel_paths)


def test_paths_agree_on_many_small_pages(kernel_paths):
    rng = np.random.default_rng(2)
    for page_bytes in range(64, 400, 8):
        for correct, codewords in [(0, 1), (2, 1), (2, 2)]:
            sizes = Geometry(page_bytes, correct, codewords)
            page = pages.make_page(sizes, "random", rng.random(), rng)
            for share in (1, rng.random()):
                agreed_cells(sizes, shortened(page, share), kernel_paths)


def test_a_healthy_page_whose_plain_form_is_too_small(kernel_paths):
    sizes = Geometry(128, 1, 4)
    page = pages.make_page(sizes, "random", 0, np.random.default_rng(1))
    assert pages.reference(sizes).header(agreed_cells(sizes, page, paths()))[1] == 0
    sizes = Geometry(1024, 1, 16)
    page = pages.make_page(sizes, "random", 0, np.random.default_rng(1))
    assert len(page.message) > sum(map(len, sizes.plain_bytes))
    assert pages.reference(sizes).header(agreed_cells(sizes, page, paths()))[1] > 0


def test_batches_from_several_threads_equal_single_pages(kernel_paths):
    sizes, rng = Geometry(2112, 4, 4), np.random.default_rng(1)
    made = [pages.make_page(sizes, "random", rho, rng) for rho in (0, 0.9, 0.01, 0.5) * 4]
    batch = [shortened(page, rng.choice([1, 0.1])) for page in made] * 10
    columns = [tuple(getattr(p, name) for p in batch) for name in ("message", "cover", "stuck")]
    engine = make_engine(sizes, kernel_paths[0])
    singles = [engine.encode((p.message,), (p.cover,), (p.stuck,))[0] for p in batch[:16]] * 10
    with ThreadPoolExecutor(3) as threads:
        assert list(threads.map(lambda _: engine.encode(*columns), range(3))) == [singles] * 3
    assert engine.decode(tuple(singles)) == [(page.message, 0, 0) for page in batch]


def test_threads_that_decode_at_once_get_their_own_messages(kernel_paths):
    """An engine keeps scratch memory between calls, which two threads must never share."""
    sizes, rng = Geometry(4096), np.random.default_rng(1)
    engine = make_engine(sizes, kernel_paths[0])

    def misreadings(page):
        cells = tuple(engine.encode((page.message,), (page.cover,), (page.stuck,)))
        counts = [1, 2, 8, 30] * 100  # both sides of the size at which the GIL is released
        return sum(engine.decode(cells * n) != [(page.message, 0, 0)] * n for n in counts)

    made = [pages.make_page(sizes, "random", 0.1, rng) for _ in range(4)]
    with ThreadPoolExecutor(4) as threads:
        assert list(threads.map(misreadings, made)) == [0] * 4


def test_a_kernel_that_does_not_load_says_why(tmp_path):
    (tmp_path / f"_kernel{EXTENSION_SUFFIXES[0]}").write_bytes(b"built for another machine")
    program = (
        f"from stuckmem.codes import strong; strong.__path__.insert(0, {str(tmp_path)!r})\n"
        "from stuckmem.codes import StrongCode; StrongCode(64).encode(b'', bytes(64), bytes(64))"
    )
    result = subprocess.run([sys.executable, "-c", program], capture_output=True, check=True)
    assert f"C kernel does not load ({tmp_path}/_kernel" in result.stderr.decode()


def test_a_sample_of_the_fuzzer(kernel_paths):
    accepted = [fuzzer.run_case(seed) for seed in range(8 * len(fuzzer.SIZES))]
    assert 0.3 < np.mean(accepted) < 0.9


def test_the_kernel_checks_sizes_for_itself(kernel_paths):
    engine, page = make_engine(Geometry(64), kernel_paths[0]), bytes(64)
    for call, arguments, error in [
        (engine.count, [page[1:]], ValueError),
        (engine.count, [bytearray(64)], TypeError),
        (engine.decode, [(page, page + page)], ValueError),
        (engine.encode, [(page,), (page,), (page,)], ValueError),
        (engine.encode, [(b"", b""), (page,), (page, page)], IndexError),
        (make_engine, [Geometry(60), kernel_paths[0]], ValueError),
        (make_engine, [Geometry(64), "abacus"], ValueError),
    ]:
        with pytest.raises(error):
            call(*arguments)
    assert engine.encode((b"",), (page,), (b"\xff" * 64,)) == [None]
