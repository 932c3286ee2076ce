"""Ageing an image and cutting its power while it is served or mounted."""

import errno
import json
import os
import signal
import socket
import subprocess
import sys
from contextlib import suppress

import pytest

import stuckmem
from stuckmem.adapters.control import LiveDevice, channel
from stuckmem.adapters.fuse import mount
from stuckmem.adapters.nbd import NbdServer
from tests.support import lacking, require_tools, run_cli


@pytest.fixture
def image(tmp_path):
    stuckmem.create(tmp_path / "disk.img", size="1MiB").close()
    return tmp_path / "disk.img"


@pytest.fixture
def server(image):
    with stuckmem.open(image) as disk, NbdServer(disk, port=0) as server:
        yield server


def qemu_io(uri, *commands):
    require_tools("qemu-io")
    words = [word for command in commands for word in ("-c", command)]
    return subprocess.run(["qemu-io", "-f", "raw", *words, uri], capture_output=True).returncode


@pytest.mark.long
def test_the_commands_reach_a_served_image(image, tmp_path):
    def info():
        return json.loads(run_cli("info", image, "--json").stdout)

    (tmp_path / "alias").symlink_to(image)
    command = [sys.executable, "-m", "stuckmem", "serve", image, "--port", "0"]
    with subprocess.Popen(command, stdout=-1, stderr=-1, text=True) as process:
        try:
            uri = process.stdout.readline().strip()
            assert qemu_io(uri, "write -P 7 0 8k", "flush") == 0
            assert "30.0%" in run_cli("age", tmp_path / "alias", "--stuck-fraction", "30%").stdout
            run_cli("cut", image, "--after", 1, "--tear", "nothing")
            assert qemu_io(uri, "write -P 9 0 8k", "flush") == 1
            assert (info()["power"], info()["used"] > 0) == ("off", True)
            run_cli("cut", image, "--power-on")
            assert qemu_io(uri, "read -P 7 0 8k", "write 8k 8k") == 0
            assert "with the power on" in run_cli("info", image).stdout
            run_cli("cut", image)
        finally:
            process.terminate()
        assert process.wait(60) == 0
    assert (info()["power"], round(info()["stuck_fraction"], 2)) == (None, 0.3)
    assert "is not being served" in run_cli("cut", image, status=1).stderr


@pytest.fixture
def suspended_server(image):
    command = [sys.executable, "-m", "stuckmem", "serve", image, "--port", "0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        try:
            process.stdout.readline()
            process.send_signal(signal.SIGSTOP)
            os.waitpid(process.pid, os.WUNTRACED)
            yield process
        finally:
            process.kill()


def test_a_suspended_server_is_named_and_later_drops_the_command(image, suspended_server):
    remedy = f"kill -CONT {suspended_server.pid}"
    assert remedy in run_cli("info", image, status=1).stderr
    device = LiveDevice(image)
    with pytest.raises(stuckmem.ImageError, match=remedy):
        device.cut_power()
    suspended_server.send_signal(signal.SIGCONT)
    assert device.powered


@pytest.mark.long
@pytest.mark.usefixtures("suspended_server")
def test_no_command_hangs_on_a_suspended_server(image):
    for name, *options in (["age", "--cycles", 9], ["cut"], ["cut", "--power-on"]):
        assert "is suspended" in run_cli(name, image, *options, status=1).stderr
    with suppress(BlockingIOError):
        while True:  # fill its queue, as a script that keeps asking would
            with socket.socket(socket.AF_UNIX) as client:
                client.setblocking(False)
                client.connect(channel._address(image))
    assert "does not answer" in run_cli("info", image, status=1).stderr


def test_a_server_that_does_no_work_is_given_up(image, monkeypatch):
    """A frozen or deadlocked server is not marked as suspended."""
    monkeypatch.setattr(channel, "_IDLE_SECONDS", 0.5)
    program = (
        "import socket, sys; listener = socket.socket(socket.AF_UNIX)\n"
        f"listener.bind({channel._address(image)!r}); listener.listen()\n"
        "print(flush=True); sys.stdin.read()"
    )
    with subprocess.Popen([sys.executable, "-c", program], stdin=-1, stdout=-1) as process:
        process.stdout.readline()
        with pytest.raises(stuckmem.ImageError, match="does not answer, and has been idle"):
            LiveDevice(image).health()


def test_a_server_powers_its_disk_up_again():
    disk = stuckmem.create(None, size="1MiB")
    with NbdServer(disk, port=0) as server:
        assert qemu_io(server.uri, "write -P 7 0 8k", "flush") == 0
        disk.medium.faults.cut_power(after=0)
        assert server.restore_power() is disk  # the cut is called off
        disk.medium.faults.cut_power(after=0)
        assert qemu_io(server.uri, "write -P 9 0 8k", "flush") == 1
        recovered = server.restore_power()
        assert qemu_io(server.uri, "read -P 7 0 8k") == 0
    assert recovered.closed


@pytest.mark.parametrize("shared", [False, True])
@pytest.mark.stuckmem(size="1MiB")
def test_a_folder_comes_back_after_a_cut(stuck_factory, shared):
    require_tools("FUSE")
    folder = stuck_factory.mount(stuck_factory.disk()) if shared else stuck_factory.folder()
    device = stuck_factory.device(folder)
    (folder / "closed").write_text("safe")
    held = os.open(folder / "closed", os.O_WRONLY)
    os.write(held, b"lost")
    device.cut_power()
    assert not device.powered
    with pytest.raises(OSError, match=os.strerror(errno.EIO)):
        (folder / "other").write_text("refused")
    device.restore_power()
    for use in (lambda: os.write(held, b"late"), lambda: os.close(held)):
        with pytest.raises(OSError, match=os.strerror(errno.EIO)):
            use()
    assert (folder / "closed").read_text() == "safe"
    (folder / "other").write_text("works")


def test_a_read_only_mount_takes_no_commands(image, tmp_path):
    require_tools("FUSE")
    (tmp_path / "mnt").mkdir()
    with (
        mount(stuckmem.open(image, read_only=True), tmp_path / "mnt"),
        pytest.raises(stuckmem.ImageError, match="not being served or mounted for writing"),
    ):
        LiveDevice(image).cut_power()


@pytest.mark.usefixtures("server")
def test_mistakes_are_named_and_change_nothing(image):
    device = LiveDevice(image)
    with pytest.raises(ValueError, match="from 0 to 1"):
        device.age(stuck_fraction=3)
    with pytest.raises(ValueError, match="shred"):
        device.cut_power(tear="shred")
    for junk in (b"\xff\n", b"[]\n", b'["_cut", {}]\n', b'["cut", 3]\n', bytes(5000)):
        with socket.socket(socket.AF_UNIX) as client:
            client.connect(channel._address(image))
            client.sendall(junk)
            assert b'"error"' in client.recv(4096)
    assert (device.powered, device.health().wear_max < 10) == (True, True)


@pytest.mark.long
@pytest.mark.usefixtures("server")
def test_only_the_owner_is_heard(image):
    if os.geteuid():
        lacking("root, to be another user")
    program = (
        "import os, socket, sys\n"
        "os.setuid(65534); client = socket.socket(socket.AF_UNIX)\n"
        f"client.connect({channel._address(image)!r})\n"
        "try:\n"
        '    client.sendall(b\'["cut", {"after": null, "tear": "prefix"}]\\n\')\n'
        "    print(client.recv(99))\n"
        "except ConnectionError:\n"
        "    print(b'')"
    )
    assert subprocess.check_output([sys.executable, "-c", program]) == b"b''\n"
    assert LiveDevice(image).powered
