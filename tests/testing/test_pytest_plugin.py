"""The plugin as users meet it: in this run, and in runs of pytest on a project of theirs."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

import stuckmem
from stuckmem.adapters.filesystem import StuckFS
from stuckmem.adapters.fuse import FuseUnavailable
from stuckmem.codes import StrongCode
from tests.support import lacking, require_tools

pytestmark = pytest.mark.stuckmem(size="1MiB", stuck_fraction=0.1)

USERS_TESTS = """
import pytest

pytestmark = pytest.mark.stuckmem(size="256KiB", stuck_fraction=0.2)

@pytest.mark.xdist_group("g")
@pytest.mark.parametrize("name", ["a/é", "b"])
def test_fails(stuck_disk, name):
    stuck_disk.write(0, name.encode())
    raise KeyError(stuck_disk.medium.stuck(9)[:16].hex())

@pytest.mark.stuckmem(seed=5)
def test_ends_in_a_cut(stuck_disk):
    stuck_disk.medium.faults.cut_power(after=0)
    stuck_disk.write(0, bytes(9000))

def test_passes_with_a_cut_to_come(stuck_disk, stuck_medium):
    stuck_disk.write(0, b"unflushed")
    stuck_disk.medium.faults.cut_power(after=0)
    stuck_medium.close()

def test_fails_with_no_device():
    assert False

@pytest.mark.stuckmem(stuck_fracton=0.2)
def test_misspelt(stuck_disk):
    pass

@pytest.mark.stuckmem("nor")
def test_positional(stuck_disk):
    pass
"""


def run_pytest(folder, *arguments):
    command = [sys.executable, "-m", "pytest", "-p", "no:hypothesispytest", "--strict-markers"]
    result = subprocess.run([*command, *arguments], cwd=folder, capture_output=True, text=True)
    return result.stdout + result.stderr


def devices(output):
    """The seed and the first stuck cells of each `test_fails`."""
    return set(re.findall(r"E +KeyError: '(\w+)'.*?--stuckmem-seed=(\d+)", output, re.DOTALL))


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    folder = tmp_path_factory.mktemp("project")
    (folder / "test_it.py").write_text(USERS_TESTS, encoding="utf-8")
    return folder


@pytest.fixture(scope="module")
def report(project):
    return run_pytest(project, "-Werror", "-r", "N", "--stuckmem-keep=kept é")


def test_failures_and_only_they_show_the_seed_and_health(report):
    assert "4 failed, 1 passed, 2 errors" in report
    assert len(re.findall(r"health: state=good stuck_fraction=0\.(19|2)", report)) == 3
    assert "seed 5, power off" in report
    assert report.count("- stuckmem -") == 3


def test_mistakes_in_a_marker_are_named(report):
    assert "'stuck_fracton': did you mean 'stuck_fraction'?" in report
    assert "takes only keywords, not 'nor'" in report


def test_kept_images_open(project, report):
    found = set()
    for image in (project / "kept é").glob("test_fails-*.img"):
        assert str(image).removesuffix("-0.img") in report
        with stuckmem.open(image) as disk:
            found.add(disk.read(0, 4))
    assert found == {"a/é".encode(), b"b\0\0\0"}


def test_seeds_differ_between_tests_and_hold_under_xdist_from_another_folder(project, report):
    assert len(devices(report)) == 2
    arguments = ["-n1", "--dist=loadgroup", "--rootdir=.", "-k", "test_fails", project.name]
    assert devices(run_pytest(project.parent, *arguments)) == devices(report)


def test_a_random_seed_is_new_and_can_be_replayed(project, report):
    only = "test_it.py::test_fails[b]"
    ((cells, seed),) = devices(run_pytest(project, only, "--stuckmem-seed=random"))
    assert (cells, seed) not in devices(report)
    assert devices(run_pytest(project, only, f"--stuckmem-seed={seed}")) == {(cells, seed)}


def test_a_bad_seed_is_a_usage_error(project):
    assert "ERROR: --stuckmem-seed takes a whole" in run_pytest(project, "--stuckmem-seed=-1")


def test_a_run_that_passes_says_that_the_kernel_is_missing(tmp_path):
    (tmp_path / "test_slow.py").write_text(
        "import sys\n"
        "sys.modules['stuckmem.codes.strong._kernel'] = None\n"
        "from stuckmem.codes import StrongCode\n"
        "def test_encodes():\n"
        "    assert StrongCode(64).encode(b'slow', bytes(64), bytes(64))"
    )
    output = run_pytest(tmp_path)
    assert ("1 passed" in output, output.count("C kernel is not installed")) == (True, 1)


def test_a_run_that_uses_no_fixture_loads_nothing_heavy(tmp_path):
    (tmp_path / "test_plain.py").write_text(
        "import sys\n"
        "def test_modules():\n"
        "    print(sorted(m for m in sys.modules if m.startswith(('stuckmem.', 'numpy', 'fs.'))))"
    )
    loaded = [
        "stuckmem._lazy",
        "stuckmem.errors",
        "stuckmem.testing",
        "stuckmem.testing.pytest_plugin",
    ]
    assert str(loaded) in run_pytest(tmp_path, "-s")


@pytest.mark.stuckmem(profile="slc-nand", stuck_fraction=0.2)
def test_the_nearest_marker_wins_and_each_fixture_has_its_own_device(
    stuck_factory, stuck_medium, stuck_disk, stuck_fs
):
    media = [stuck_medium, stuck_disk.medium, stuck_fs.disk.medium]
    assert [medium.seed - stuck_factory.seed for medium in media] == [0, 1, 2]
    for medium in media:
        assert medium.profile.name == "slc-nand"
        assert medium.stuck_fraction() == pytest.approx(0.2, abs=0.01)
    assert stuck_disk.size == 2**20
    stuck_fs.writetext("note", "kept")
    assert stuck_fs.readtext("note") == "kept"
    assert stuck_disk.health().used == 0


@pytest.mark.stuckmem(profile="nor", size="1MiB", rewrites=3)
def test_the_marker_takes_rewrites(stuck_disk):
    assert stuck_disk.rewrites == 3


def test_a_call_overrides_the_marker(stuck_factory):
    disk = stuck_factory.disk(profile="nor", sector_size=512, stuck_fraction=None, cycles=7, seed=3)
    assert (disk.medium.profile.kind, disk.sector_size, disk.medium.seed) == ("nor", 512, 3)
    assert disk.health().wear_min == 7
    with pytest.raises(TypeError, match="'code'"):
        stuck_factory.medium(code="strong")


def test_stuck_dir_is_a_real_folder(request):
    try:
        folder = request.getfixturevalue("stuck_dir")
    except FuseUnavailable:
        lacking("FUSE")
    assert isinstance(folder, Path)
    assert folder.is_mount()
    subprocess.run("mkdir a && echo kept > a/note", shell=True, cwd=folder, check=True)
    assert (folder / "a/note").read_text() == "kept\n"


def test_stuck_dir_serves_code_that_holds_the_gil_and_is_reported_and_kept(tmp_path):
    require_tools("FUSE")
    (tmp_path / "test_it.py").write_text(
        "import ctypes, os, pytest, numpy\n"
        "@pytest.mark.stuckmem(size='1MiB', stuck_fraction=0.3, seed=4)\n"
        "def test_it(stuck_dir):\n"
        "    numpy.save(stuck_dir / 'a.npy', numpy.arange(10))\n"
        "    ctypes.PyDLL(None).mkdir(bytes(stuck_dir / 'made'), 0o755)\n"
        "    raise KeyError\n"
    )
    report = run_pytest(tmp_path, "--stuckmem-keep=kept")
    assert re.search(r"seed 4\n  health: state=good stuck_fraction=0\.(29|3)", report)
    with StuckFS(*(tmp_path / "kept").iterdir()) as files:
        assert sorted(files.listdir("/")) == ["a.npy", "made"]


def test_a_module_shares_devices_and_reports_them(tmp_path):
    (tmp_path / "test_it.py").write_text(
        "import pytest\n"
        "pytestmark = pytest.mark.stuckmem(size='256KiB', seed=8)\n"
        "@pytest.fixture(scope='module')\n"
        "def disk(stuck_module_factory): return stuck_module_factory.disk()\n"
        "def test_writes(disk): disk.write(0, b'shared')\n"
        "def test_reads(disk): raise KeyError(disk.read(0, 6))\n"
        "def test_uses_none(): assert False\n"
    )
    report = run_pytest(tmp_path, "--stuckmem-keep=kept")
    assert "KeyError: b'shared'" in report
    assert report.count("shared by the module") == report.count("seed 8: replay") == 1
    with stuckmem.open(*(tmp_path / "kept").iterdir()) as disk:
        assert (disk.size, disk.read(0, 6)) == (256 << 10, b"shared")


def test_a_folder_can_have_a_code_that_has_no_name(stuck_factory):
    require_tools("FUSE")
    folder = stuck_factory.folder(code=lambda page_bytes: StrongCode(page_bytes))
    (folder / "a").write_text("kept")
    stuck_factory.device(folder).cut_power()
    stuck_factory.device(folder).restore_power()
    assert (folder / "a").read_text() == "kept"


@pytest.mark.long
def test_a_test_does_not_pass_if_its_folders_server_died(tmp_path):
    require_tools("FUSE")
    (tmp_path / "test_it.py").write_text(
        "import os, pathlib\n"
        "def test_it(stuck_dir):\n"
        "    children = pathlib.Path(f'/proc/self/task/{os.getpid()}/children').read_text()\n"
        "    for child in children.split():\n"
        "        if 'fuse.hosting' in pathlib.Path(f'/proc/{child}/cmdline').read_text():\n"
        "            os.kill(int(child), 9)\n"
    )
    assert re.search(r"served \S+ has died.*1 error", run_pytest(tmp_path), re.DOTALL)


@pytest.mark.stuckmem(profile="stm32l4", size=None)
def test_a_real_part_has_its_own_size(stuck_flash, stuck_medium, stuck_disk, stuck_factory):
    assert stuck_flash.size == stuck_medium.raw_size == stuck_disk.medium.raw_size == 2**20
    assert stuck_flash.medium.stuck_fraction() == pytest.approx(0.1, abs=0.01)  # the module's
    assert stuck_flash.medium is not stuck_medium
    assert stuck_factory.flash(raw_size="8KiB").size == 8192
    assert stuck_factory.flash(profile="stm32h7").size == 2**21


def test_stuck_flash_is_nor_unless_a_part_is_named(stuck_flash, stuck_medium):
    assert (stuck_flash.medium.profile.name, stuck_medium.profile.name) == ("nor", "pcm")
