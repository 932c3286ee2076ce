"""What must work in a new environment, with no warning. check_install.sh runs it under pytest."""

import json
import os
import subprocess
import sys
import sysconfig
from importlib.util import find_spec
from pathlib import Path

import pytest

import stuckmem

COMPILED = os.environ.get("INSTALL_KIND") != "no-compiler"
FREE_THREADED = sysconfig.get_config_var("Py_GIL_DISABLED")
FIRMWARE = """
#include <stuckmem.h>
int main(int argc, char **argv) {
    stuckmem_t *flash = stuckmem_open();
    unsigned char value = argv[1][0] - '0';
    if (argv[1][0] == 'c') return stuckmem_read(flash, 0, &value, 1) || value > 3;
    if (argc > 2) stuckmem_erase(flash, 0, 4096);
    return stuckmem_program(flash, 0, &value, 1);
}
"""


def run(program, *args, status=0):
    command = [Path(sys.executable).with_name(program), *args]
    result = subprocess.run(command, capture_output=True, text=True)
    assert result.returncode == status, result.stdout + result.stderr
    # With no compiler, a process that runs the code says so, once.
    notices = [line for line in result.stderr.splitlines() if "C kernel" in line]
    assert notices[: 0 if COMPILED else 1] == result.stderr.splitlines(), result.stderr
    return result.stdout


def test_the_package_is_whole():
    package = Path(stuckmem.__file__).parent
    assert package.is_relative_to(sys.prefix)
    assert (package / "py.typed").exists()
    assert bool(find_spec("stuckmem.codes.strong._kernel")) == COMPILED
    assert not any(map(find_spec, ("devices", "configs", "tools", "tests")))


@pytest.mark.skipif(not FREE_THREADED, reason="this Python always has the GIL")
def test_a_disk_leaves_the_gil_off():
    program = (
        "import sys, stuckmem\n"
        "with stuckmem.create(None, size='64KiB') as disk: disk.write(0, b'data')\n"
        "print(sys._is_gil_enabled())"
    )
    assert run("python", "-c", program) == "False\n"


def test_demo():
    assert "Every byte came back with 50%" in run("stuckmem", "demo")


def test_simulate(tmp_path):
    run("stuckmem", "simulate", "ecp-comparison", "--out", tmp_path)
    codes = json.loads((tmp_path / "summary.json").read_text())["codes"]
    assert codes["strong"]["median_page_life"] > 1.9 * codes["ecp-6"]["median_page_life"]


def test_a_crash_test_with_the_shipped_header(tmp_path, monkeypatch):
    """The check wants a byte to be old or new, which fails once an erase comes between."""
    monkeypatch.chdir(tmp_path)
    Path("firmware.c").write_text(FIRMWARE)
    header = run("stuckmem", "header").strip()
    subprocess.run(["cc", "-I", header, "-o", "firmware", "firmware.c"], check=True)
    search = ["crashtest", "--profile", "w25q128jv", "--tear", "everything", "--json"]
    search += ["--setup", "./firmware 3", "--check", "./firmware check"]
    assert json.loads(run("stuckmem", *search, "--run", "./firmware 1"))["failures"] == []
    found = run("stuckmem", *search, "--run", "./firmware 1 erase", status=1)
    assert len(json.loads(found)["failures"]) == 1


def test_opener(tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONWARNINGS", f"error,{os.environ['PYTHONWARNINGS']}")
    url = f"stuckmem://{tmp_path}/disk.img"
    program = (
        "import fs\n"
        f"with fs.open_fs({url!r}, create=True) as files: files.writetext('note', 'kept')\n"
        f"with fs.open_fs({url!r}) as files: print(files.readtext('note'))"
    )
    assert run("python", "-c", program) == "kept\n"


@pytest.mark.stuckmem(stuck_fraction=0.2)
def test_fixtures(stuck_fs, stuck_disk, stuck_medium):
    stuck_fs.writetext("note", "kept")
    assert stuck_fs.readtext("note") == "kept"
    stuck_disk.write(5, b"kept")
    assert stuck_disk.read(5, 4) == b"kept"
    assert any(stuck_medium.stuck(0))
