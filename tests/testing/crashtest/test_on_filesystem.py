"""`stuckmem crashtest --fs`, on the kernel's own drivers."""

import os
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

from stuckmem.adapters.kernel import FILESYSTEMS, why_not_mountable
from tests.support import lacking, require_tools
from tests.testing.crashtest.processes import leftovers, wait_until

pytestmark = pytest.mark.long

SQLITE = Path(__file__).parents[3] / "examples/sqlite_crashtest.sh"
CD = 'cd "$STUCKMEM_DIR"; '
SETUP = ("--setup", CD + "echo old > file")
SAVE = CD + "echo new > draft; sync draft; mv draft file; sync .; echo saved"
OLD_OR_NEW = CD + 'echo "found $(cat file)"; grep -qx -e old -e new file'
KEPT = OLD_OR_NEW + ' && { ! grep -q saved "$STUCKMEM_OUTPUT" || grep -q new file; }'


@pytest.fixture(autouse=True)
def _kernel(request):
    name = getattr(request.node, "callspec", None) and request.node.callspec.params.get("name")
    require_tools(f"mkfs.{name or 'ext4'}")
    if reason := why_not_mountable(name or "ext4"):
        lacking(f"a kernel mount: {reason}")


@pytest.mark.parametrize("name", FILESYSTEMS)
def test_a_careful_save_passes_and_one_with_no_fsync_does_not(cli, name):
    search = ("--fs", name, *SETUP, "--check", KEPT)
    assert cli.search(*search, "--run", SAVE, "--sample", 20, "--jobs", 2)["cuts"] > 5
    careless = CD + "echo new > draft; mv draft file; echo saved"
    report = cli.search(*search, "--run", careless, "--sample", 1, status=1)
    assert report["failures"][0]["output"] == "found old\n"
    cli.replay(report["failures"][0])


@pytest.mark.parametrize("save", ["echo new > draft; mv draft file", "echo new > file"])
def test_a_save_that_promises_nothing_must_still_be_atomic(cli, save):
    search = ("--fs", "ext4", *SETUP, "--run", CD + save, "--check", OLD_OR_NEW)
    failure = cli.search(*search, "--tear", "keep-all", status=1)["failures"][0]
    assert failure["output"] == "found \n"
    shown = subprocess.run(["debugfs", "-R", "ls", cli.replay(failure)], capture_output=True)
    assert b"file" in shown.stdout


def test_writes_with_no_flush_between_them_are_reordered(cli):
    def overwrite(name, flags):
        return f"tr '\\0' x < /dev/zero | dd of={name} bs=4k count=1 iflag=fullblock {flags}; "

    setup = CD + "head -c 4096 /dev/zero | tee data > index"
    check = CD + "! grep -q x index || grep -q x data"
    search = ("--fs", "ext4", "--setup", setup, "--check", check, "--tear", "keep-last")
    last = overwrite("index", "oflag=direct conv=notrunc") + "echo done"
    cli.search(*search, "--run", CD + overwrite("data", "conv=notrunc,fdatasync") + last)
    unordered = CD + overwrite("data", "oflag=direct conv=notrunc") + last
    cli.search(*search, "--run", unordered, status=1)


def test_a_recovery_is_cut_too(cli):
    check = OLD_OR_NEW + " && kept=$(cat file) && rm file && sync . && echo $kept > file"
    search = ("--fs", "ext4", *SETUP, "--run", SAVE, "--check", check, "--tear", "keep-all")
    cli.search(*search, "--sample", 1)
    failure = cli.search(*search, "--sample", 5, "--depth", 2, status=1)["failures"][0]
    assert "then in the recovery" in failure["operation"]
    cli.replay(failure)


def test_the_disk_under_the_workload_can_be_worn_out(cli):
    run = CD + "! dd if=/dev/urandom of=big bs=1M count=3 conv=fsync && echo refused"
    search = ("--fs", "ext4", "--size", "16MiB", "--raw-size", "4MiB", *SETUP, "--run", run)
    cli.search(*search, "--check", OLD_OR_NEW, "--sample", 5, "--stuck-fraction", "50%")
    healthy = cli.search(*search, "--check", OLD_OR_NEW, status=1)
    assert "--run exited with status 1" in healthy["failures"][0]["reason"]


def test_commands_may_run_as_another_user(cli):
    require_tools("setpriv")
    nobody = "setpriv --reuid 65534 --regid 65534 --clear-groups "
    run = CD + "chmod 777 .; " + nobody + 'touch "$STUCKMEM_DIR/file"; echo done'
    check = nobody + 'ls "$STUCKMEM_DIR" && ' + nobody + 'cat "$STUCKMEM_OUTPUT"'
    cli.search("--fs", "ext4", "--run", run, "--check", check, "--sample", 1)


def test_a_workload_that_misses_the_folder_is_refused(cli):
    search = ("--fs", "ext4", *SETUP, "--run", "echo new > file", "--check", "true")
    assert "changed nothing in $STUCKMEM_DIR" in cli("crashtest", *search, status=1).err


def test_a_recording_of_version_1_replays(cli, golden_recording):
    report = cli.search(
        "--replay", golden_recording("ext4"), "--check", KEPT, "--tear", "keep-all", status=1
    )
    assert {failure["output"] for failure in report["failures"]} == {"found old\n", "found \n"}


@pytest.mark.usefixtures("cli")
def test_sqlite_passes_with_synchronous_full_and_fails_with_off():
    require_tools("sqlite3")
    full = subprocess.run([SQLITE, "FULL", "--jobs", "2"], capture_output=True, text=True)
    assert full.returncode == 0, full.stdout + full.stderr
    off = subprocess.run([SQLITE, "OFF", "--sample", "20"], capture_output=True, text=True)
    assert off.returncode == 1
    assert "rows, of 3 promised" in off.stdout


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
@pytest.mark.parametrize(("stuck_in", "jobs"), [("--run", 1), ("--check", 1), ("--check", 2)])
def test_nothing_is_left_after_ctrl_c_or_a_kill(tmp_path, number, stuck_in, jobs):
    busy = f"{CD} setsid sleep 600 & touch {tmp_path}/ready; while :; do date > f; sync f; done"
    commands = {"--run": SAVE, "--check": "true", stuck_in: busy, "--jobs": str(jobs)}
    words = [word for pair in commands.items() for word in pair]
    with (
        tempfile.TemporaryDirectory() as scratch,
        subprocess.Popen(
            [sys.executable, "-m", "stuckmem", "crashtest", "--fs", "ext4", *words],
            env={**os.environ, "TMPDIR": scratch},
            stderr=subprocess.PIPE,
            start_new_session=True,
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        ) as search,
    ):
        try:
            wait_until((tmp_path / "ready").exists, "the command to start")
            assert any("ext4" in str(found) for found in leftovers(Path(scratch)))
        finally:
            os.killpg(search.pid, number)
        assert b"Traceback" not in search.communicate(timeout=60)[1]
        if number == signal.SIGINT:
            assert (search.returncode, leftovers(Path(scratch))) == (130, [])
        wait_until(lambda: not leftovers(Path(scratch)), "the janitor")


def test_ext4_on_a_real_part_gets_a_disk_that_fits(cli):
    search = ("--fs", "ext4", "--profile", "w25q128jv", *SETUP, "--run", SAVE, "--check", KEPT)
    assert cli.search(*search, "--sample", 2)["cuts"] == 2
