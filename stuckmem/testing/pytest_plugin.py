"""The pytest plugin: fixtures, their marker, and the seed and health in a failure's report.

Every pytest run on the machine loads this module, so it imports the rest of the package only
when a fixture is used.
"""

import random
import re
import zlib
from collections.abc import Generator, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pytest

if TYPE_CHECKING:
    from stuckmem.adapters.filesystem import StuckFS
    from stuckmem.disk import Disk
    from stuckmem.medium import Flash, Medium
    from stuckmem.testing.device_factory import DeviceFactory

_FACTORY = pytest.StashKey["DeviceFactory"]()
_Owner = pytest.Item | pytest.Module
"""What a factory lives as long as."""
_SEED_LIMIT = 2**63
_MISSING_KERNEL = re.compile(r"stuckmem's C kernel .*")


def pytest_addoption(parser: pytest.Parser) -> None:
    group = parser.getgroup("stuckmem", "simulated PCM and Flash")
    group.addoption(
        "--stuckmem-seed",
        metavar="N",
        help="Give every test this seed, to replay a failure; or 'random' for new ones.",
    )
    group.addoption(
        "--stuckmem-keep", metavar="FOLDER", help="Save each test's devices there as images."
    )


def pytest_configure(config: pytest.Config) -> None:
    config.addinivalue_line(
        "markers",
        "stuckmem(profile, size, raw_size, code, sector_size, rewrites, stuck_fraction, cycles, "
        "seed, filesystem): settings, as keywords, for the devices of the stuck_* fixtures.",
    )
    seed = config.getoption("stuckmem_seed")
    if seed not in (None, "random") and not (seed.isdecimal() and int(seed) < _SEED_LIMIT):
        raise pytest.UsageError(
            f"--stuckmem-seed takes a whole number below 2**63 or 'random', not {seed!r}"
        )


@pytest.fixture
def stuck_factory(request: pytest.FixtureRequest) -> Iterator["DeviceFactory"]:
    """Makes more devices: `.medium()`, `.flash()`, `.disk()`, `.fs()`, `.folder()`, `.mount()`."""
    yield from _factory(request.node)


@pytest.fixture(scope="module")
def stuck_module_factory(request: pytest.FixtureRequest) -> Iterator["DeviceFactory"]:
    """As `stuck_factory`, for devices that the tests of a module share. Its marker sets them."""
    yield from _factory(request.node)


def _factory(item: _Owner) -> Iterator["DeviceFactory"]:
    from stuckmem.testing.device_factory import DeviceFactory

    settings = _marked_settings(item)
    factory = DeviceFactory(_seed(item, settings.pop("seed", None)), settings)
    item.stash[_FACTORY] = factory
    yield factory
    del item.stash[_FACTORY]  # pytest keeps every item until the run ends
    factory._finish(_images(item))


@pytest.fixture
def stuck_medium(stuck_factory: "DeviceFactory") -> "Medium":
    """Bare wearing cells, set by the `stuckmem` marker."""
    return stuck_factory.medium()


@pytest.fixture
def stuck_flash(stuck_factory: "DeviceFactory") -> "Flash":
    """An erased part by byte address, set by the `stuckmem` marker. By default it is `nor`."""
    return stuck_factory.flash()


@pytest.fixture
def stuck_disk(stuck_factory: "DeviceFactory") -> "Disk":
    """An empty disk on wearing cells of its own, set by the `stuckmem` marker."""
    return stuck_factory.disk()


@pytest.fixture
def stuck_fs(stuck_factory: "DeviceFactory") -> "StuckFS":
    """An empty PyFilesystem2 file system on a disk of its own, which is `stuck_fs.disk`."""
    return stuck_factory.fs()


@pytest.fixture
def stuck_dir(stuck_factory: "DeviceFactory") -> Path:
    """A real, empty folder on a disk of its own, which `stuck_factory.device` can age."""
    return stuck_factory.folder()


@pytest.hookimpl(hookwrapper=True)
def pytest_runtest_makereport(item: pytest.Item) -> Generator[None, Any, None]:
    report = (yield).get_result()
    if not report.failed:
        return
    owners: list[_Owner] = [item]
    module = item.getparent(pytest.Module)
    if module and "stuck_module_factory" in getattr(item, "fixturenames", ()):
        owners.append(module)
    for owner in owners:
        if factory := owner.stash.get(_FACTORY, None):
            _add_section(report, factory, owner)


def pytest_terminal_summary(terminalreporter: Any) -> None:
    """Repeat the notice of a missing C kernel, since pytest hides what a passing test logs."""
    for reports in terminalreporter.stats.values():
        for report in reports:
            for _, output in getattr(report, "sections", ()):
                if notice := _MISSING_KERNEL.search(output):
                    terminalreporter.write_line(notice[0], yellow=True)
                    return


def _add_section(report: Any, factory: "DeviceFactory", item: _Owner) -> None:
    title = "stuckmem" if isinstance(item, pytest.Item) else "stuckmem, shared by the module"
    lines = [f"seed {factory.seed}: replay with --stuckmem-seed={factory.seed}"]
    try:
        lines += factory._describe()
    except Exception as error:  # from a hook it would end the run, and hide the test's failure
        lines.append(f"the devices cannot be described: {error!r}")
    images = _images(item)
    lines.append(f"images: {images}-*.img" if images else "keep images with --stuckmem-keep=FOLDER")
    if hasattr(report.longrepr, "addsection"):
        report.longrepr.addsection(title, "\n".join(lines))
    else:
        report.sections.append((title, "\n".join(lines)))


def _marked_settings(item: _Owner) -> dict[str, Any]:
    """Markers add up, and the one nearest to the test wins."""
    settings: dict[str, Any] = {}
    for marker in item.iter_markers("stuckmem"):
        if marker.args:
            raise TypeError(f"the stuckmem marker takes only keywords, not {marker.args[0]!r}")
        settings = {**marker.kwargs, **settings}
    return settings


def _seed(item: _Owner, marked: int | None) -> int:
    asked = item.config.getoption("stuckmem_seed")
    if asked == "random":
        return random.SystemRandom().getrandbits(32)
    if asked is not None:
        return int(asked)
    return _name_hash(item) if marked is None else marked


def _name_hash(item: _Owner) -> int:
    # Not the node's id, which changes with the root folder and with xdist's groups.
    classes = [node.name for node in item.listchain() if isinstance(node, pytest.Class)]
    return zlib.crc32(ascii([item.path.name, *classes, item.name]).encode())


def _images(item: _Owner) -> Path | None:
    """The common start of the paths of a test's images."""
    folder = item.config.getoption("stuckmem_keep")
    if folder is None:
        return None
    name = re.sub(r"[^\w.]+", "-", item.name, flags=re.ASCII)[:100].strip("-")
    unique = zlib.crc32(ascii(item.nodeid).encode())
    return item.config.invocation_params.dir / Path(folder).expanduser() / f"{name}-{unique:08x}"
