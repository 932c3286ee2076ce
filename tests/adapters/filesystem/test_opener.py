"""`stuckmem://` URLs."""

import subprocess
import sys
from urllib.parse import quote

import fs
import pytest
from fs.opener.errors import OpenerError

import stuckmem
from stuckmem.adapters.filesystem import StuckFS

ODD_NAMES = ["my disk é.img", "100%.img", "50%25 off.img", "what?.img", "a?b=c", "me@home!.img"]


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_create_makes_a_missing_image_and_never_replaces_one():
    url = "stuckmem://disk.img?profile=nor&size=128 KiB&Sector-Size=512&seed=1e3&rewrites=3"
    with pytest.raises(fs.errors.CreateFailed, match=r"disk\.img"):
        fs.open_fs(url)
    with fs.open_fs(url, create=True) as files:
        disk = files.disk
        assert (disk.medium.profile.name, disk.medium.seed) == ("nor", 1000)
        assert (disk.size, disk.sector_size, disk.rewrites) == (2**17, 512, 3)
        files.writetext("a", "kept")
    with fs.open_fs("stuckmem://disk.img?read_only", create=True) as files:
        assert files.readtext("a") == "kept"
        with pytest.raises(fs.errors.ResourceReadOnly):
            files.remove("a")


def test_a_foreign_file_is_left_alone(tmp_path):
    (tmp_path / "notes.txt").write_text("not an image")
    with pytest.raises(fs.errors.CreateFailed):
        fs.open_fs("stuckmem://notes.txt", create=True)
    assert (tmp_path / "notes.txt").read_text() == "not an image"


@pytest.mark.parametrize("name", ODD_NAMES)
def test_odd_paths_work_quoted_or_not(tmp_path, name):
    (tmp_path / name).mkdir()
    image = tmp_path / name / name
    fs.open_fs(f"stuckmem://{quote(str(image))}?size=64k", create=True).close()
    with StuckFS(image) as files:
        files.writetext("a", name)
    for url in (image, f"{image}?read_only=yes", quote(str(image)), f"{name}/{name}"):
        with fs.open_fs(f"stuckmem://{url}", create=True) as files:
            assert files.readtext("a") == name
    assert list(tmp_path.rglob("*")) == [image.parent, image]


@pytest.mark.parametrize("name", ["my disk é.img", "100%.img", "what?.img", "a@b!.img", "5%ee.img"])
def test_an_unquoted_name_is_created_as_written(tmp_path, name):
    fs.open_fs(f"stuckmem://{name}", create=True).close()
    assert [path.name for path in tmp_path.iterdir()] == [name]


def test_cwd_and_a_folder_after_the_bang(tmp_path):
    (tmp_path / "sub").mkdir()
    stuckmem.create("sub/disk.img", size="64k").close()
    files, inside = fs.opener.open("stuckmem://disk.img?read_only=1!/a/b", cwd="sub")
    with files:
        assert (files.disk.read_only, inside) == (True, "/a/b")


@pytest.mark.parametrize(
    ("url", "error", "cause"),
    [
        ("", OpenerError, "names no image"),
        ("a.img?sise=1M", OpenerError, "did you mean 'size'"),
        ("a.img?size=1M&size=2M", OpenerError, "twice"),
        ("a.img?size=lots", OpenerError, "'lots'"),
        ("a.img?read_only=maybe", OpenerError, "'maybe'"),
        ("a.img?profile=pmc", fs.errors.CreateFailed, "pmc"),
        ("nowhere/a.img", fs.errors.CreateFailed, "nowhere"),
    ],
)
def test_a_bad_url_names_its_cause_and_makes_nothing(tmp_path, url, error, cause):
    with pytest.raises(error, match=cause):
        fs.open_fs(f"stuckmem://{url}", create=True)
    assert not list(tmp_path.iterdir())


def test_nothing_needs_setuptools_or_warns_even_when_left_open():
    program = (
        "import sys; sys.modules['pkg_resources'] = sys.modules['setuptools'] = None\n"
        "import fs\n"
        "files = fs.open_fs('stuckmem://disk.img', create=True)\n"
        "file = files.open('a', 'w'); file.write('unclosed')"
    )
    result = subprocess.run([sys.executable, "-Werror", "-c", program], capture_output=True)
    assert (result.returncode, result.stderr) == (0, b"")
    with StuckFS("disk.img") as files:
        assert files.readtext("a") == "unclosed"


def test_a_damaged_install_of_pyfilesystem_names_its_remedy(tmp_path):
    (tmp_path / "fs.py").write_text("import removed_pkg_resources")
    command = [sys.executable, "-c", "import stuckmem.adapters.filesystem"]
    assert b"--force-reinstall fs-next" in subprocess.run(command, capture_output=True).stderr
