"""`stuckmem crashtest` on a bare part. Each kind of bug that it should find is planted here."""

import gzip
from pathlib import Path
from xml.etree import ElementTree

import pytest

from stuckmem.medium import TEARS, Medium
from tests.testing.crashtest.processes import wait_until_gone

NOR = ("--profile", "nor", "--raw-size", "16KiB", "--set", "overwrite=and")


def store(name, steps=70):
    return ("--profile", "w25q128jv", "--run", f"{name} fill {steps}", "--check", f"{name} check")


def holds(address, *contents):
    """A check that the part has one of these, in hexadecimal."""
    return f"poke r {address} {len(contents[0]) // 2} | grep -E ' ({'|'.join(contents)})$'"


def test_the_planted_bug_is_found_and_replays(cli):
    report = cli.search(*store("buggy"), "--tear", "prefix", "--junit", "out.xml", status=1)
    first = report["failures"][0]
    assert "the program of 64 bytes at 0x40, with the tear prefix" in first["operation"]
    assert first["printed"].endswith("saved 62\nsaved 63\n")
    assert first["output"] == "a key holds 0, but 60 was saved\n"
    assert [failure["group"] for failure in report["failures"]] == [1] * 4

    image = cli.replay(first)
    assert cli("run", image, "--", "buggy", "get", "red").out == "0\n"
    assert Path(f"{image}.output").read_text() == first["printed"]

    suite = ElementTree.parse("out.xml").find("testsuite")
    assert (suite.get("tests"), suite.get("failures")) == ("2", "1")
    assert first["replay"] in suite.find("testcase/failure").text


def test_the_repair_passes_and_leaves_no_file(cli):
    assert cli.search(*store("kvstore"), "--tear", "prefix")["cuts"] == 70 + 2 * 2 + 4 + 1 + 1
    assert not list(Path().iterdir())


@pytest.mark.long
def test_the_repair_passes_every_tear_and_cuts_in_its_recovery(cli):
    assert cli.search(*store("kvstore"), "--jobs", 2)["cuts"] == 79 * len(TEARS) + 1
    assert cli.search(*store("kvstore"), "--depth", 2, "--sample", 30)["cuts"] > 600


def test_the_output_is_what_was_printed_before_each_operation(cli):
    """The check compares the promises with the bytes that are there, so neither may run ahead."""
    run = "poke q " + " ".join(f"f {n} 1 w x" for n in range(40)) + "; echo noise >&2"
    check = """
        written=$(poke r 0 40 | cut -d' ' -f3 | tr -d f)
        echo "$(( ${#written} / 2 )) $(wc -c < "$STUCKMEM_OUTPUT")" >> seen"""
    cli.search(*NOR, "--run", run, "--check", check, "--tear", "nothing")
    assert Path("seen").read_text().splitlines() == [f"{n} {2 * n}" for n in range(41)]


def test_a_promise_that_comes_too_early_is_caught(cli):
    check = f'! grep saved "$STUCKMEM_OUTPUT" || {holds(0, "61")}'
    cli.search(*NOR, "--run", "poke q p 0 a w saved", "--check", check)
    cli.search(*NOR, "--run", "poke q w saved p 0 a", "--check", check, status=1)
    never = cli.search(*NOR, "--run", "poke q p 1 a w saved", "--check", check, status=1)
    assert [failure["cut"] for failure in never["failures"]] == ["1:end"]


def test_every_byte_finds_the_one_tear_that_matters(cli):
    search = (*NOR, "--setup", "poke p 0 A", "--run", "poke p 1 bcdefg", "--tear", "every-byte")
    report = cli.search(*search, "--check", f"! {holds(0, '41626364ff')}", status=1)
    assert (report["cuts"], [failure["cut"] for failure in report["failures"]]) == (8, ["0:byte-3"])


def test_data_that_fades_is_checked_again_later(cli):
    check = 'now=$(poke r 0 1); echo "$now" >> seen; [ "$now" = "0 0 61" ]'
    report = cli.search(*NOR, "--run", "poke p 0 a", "--check", check, "--tear", "fading", status=1)
    assert "once the data faded" in report["failures"][0]["reason"]
    assert Path("seen").read_text().split()[2::3] == ["61", "ff", "61"]


def test_a_cut_in_a_recovery_replays_though_no_run_is_like_another(cli):
    """The recovery erases and rewrites the only copy. Process numbers make each run different."""
    check = f"poke r 16 12; {holds(0, '41')} && poke q e 0 4096 p 16 $$ p 0 A"
    search = (*NOR, "--setup", "poke p 0 A", "--run", "poke p 4096 $$", "--check", check)
    cli.search(*search, "--tear", "nothing")
    report = cli.search(*search, "--tear", "nothing", "--depth", 2, status=1)
    failure = report["failures"][1]
    assert failure["cut"] == "0:nothing/2:nothing"
    assert "then in the recovery, in operation 3 of 3" in failure["operation"]
    cli.replay(failure)


def test_a_recovery_that_writes_nothing_is_no_failure(cli):
    report = cli.search(*NOR, "--run", "poke p 0 a", "--check", "poke r 0 1", "--depth", 2)
    assert report["cuts"] == len(TEARS) + 1


def test_a_cut_can_fall_in_the_recovery_from_a_failed_program(cli):
    fault = ("--set", "faults.fail={mode: program-error, every: 2}", "--tear", "everything")
    run = "poke p 0 a; poke p 1 b | grep -e -3 && poke p 2 b"
    report = cli.search(*NOR, *fault, "--run", run, "--check", "poke r 0 3; false", status=1)
    seen = [failure["output"].split()[2] for failure in report["failures"]]
    assert seen == ["61ffff", "61ffff", "61ff62", "61ff62"]


def test_a_bad_block_mark_can_be_torn_and_replayed(cli):
    nand = ("--profile", "slc-nand", "--raw-size", "1MiB", "--set", "spare_bytes=64")
    search = (*nand, "--run", "poke m 135168", "--check", "poke b 135168 | grep 1")
    (failure,) = cli.search(*search, "--tear", "nothing", status=1)["failures"]
    assert "the bad-block mark" in failure["operation"]
    cli.replay(failure)


def test_an_aged_part_has_stuck_cells(cli):
    search = (*NOR, "--run", "poke f 0 64", "--check", holds(64, "ff" * 64), "--tear", "nothing")
    cli.search(*search)
    cli.search(*search, "--set", "endurance.stuck_at=0", "--stuck-fraction", "20%", status=1)


def test_it_can_start_from_an_image_and_leaves_that_alone(cli):
    with Medium.create("chip.img", "nor", raw_size="8KiB") as medium:
        medium.program(0, b"A" * 256)
    before = Path("chip.img").read_bytes()
    cli.search("--image", "chip.img", "--run", "poke p 256 b", "--check", holds(0, "41"))
    assert Path("chip.img").read_bytes() == before


@pytest.mark.parametrize(
    ("check", "reason"),
    [
        ("exec sh -c 'kill -SEGV $$'", "was killed by SIGSEGV"),
        ("echo $$ > pid; while :; do echo spin; done", "hung for 0.2 s"),
        ("setsid sleep 60 & echo $! > pid; sleep 60", "hung for 0.2 s"),
        ("poke e 1 4096", "broke a rule of the part in the erase of 4,096 bytes at 0x1"),
        ("bash -c 'printf %024d 0 >&$STUCKMEM_FD; cat <&$STUCKMEM_FD'", "broke the protocol"),
    ],
)
def test_a_check_that_crashes_hangs_or_breaks_a_rule_fails(cli, check, reason):
    limits = ("--timeout", 0.2 if "hung" in reason else 30, "--sample", 1)
    report = cli.search(*NOR, "--run", "poke p 0 a", "--check", check, *limits, status=1)
    assert reason in report["failures"][0]["reason"]
    if Path("pid").exists():
        wait_until_gone(int(Path("pid").read_text()))


@pytest.mark.parametrize(
    ("commands", "reason"),
    [
        (("--run", "poke p 0 a; echo why >&2; false"), "--run exited with status 1"),
        (("--run", "poke e 0 5 w why"), "--run broke a rule of the part in the erase of 5 bytes"),
        (("--run", "true", "--setup", "echo why; false"), "--setup exited with status 1"),
        (("--run", "echo why; sleep 60", "--run-timeout", 0.3), "--run hung for 0.3 s"),
    ],
)
def test_a_workload_that_fails_by_itself_is_a_failure(cli, commands, reason):
    report = cli.search(*NOR, *commands, "--check", "true", status=1)
    (failure,) = report["failures"]
    assert report["cuts"] == 0
    assert reason in failure["reason"]
    assert "why" in failure["output"]


def test_jobs_and_samples_meet_the_same_cuts(cli):
    def failures(*more):
        check = ("--check", "poke r 0 8; false")
        report = cli.search(*NOR, "--run", "poke p 0 abcd p 4 efgh", *check, *more, status=1)
        return [(failure["cut"], failure["output"]) for failure in report["failures"]]

    every, sample = failures(), failures("--sample", 4)
    assert failures("--jobs", 2) == every
    assert failures("--max-failures", 2) == every[:2]
    assert len(sample) == 4
    assert sample == failures("--sample", 4) == [found for found in every if found in sample]
    assert sample[-1] == every[-1]
    assert [cut for cut, _ in failures("--sample", 4, "--seed", 1)] != [cut for cut, _ in sample]


def test_the_report_groups_failures_and_escapes_their_output(cli):
    check = (
        r"""n=$(wc -l < "$STUCKMEM_OUTPUT"); [ $n = 2 ] && exit 3; printf "\033[2Jat $n\n"; false"""
    )
    search = (*NOR, "--run", "poke p 0 a p 1 b", "--check", check, "--tear", "nothing")
    text = cli("crashtest", *search, "--junit", "out.xml", status=1).out
    assert "FAILED at 2 cuts: the check exited with status 1\n" in text
    assert "FAILED: the check exited with status 3\n" in text
    assert r"| \x1b[2Jat 0" in text
    assert "also: 1:nothing\n" in text
    assert text.splitlines()[-1].startswith("3 of 3 cuts failed")
    assert len(ElementTree.parse("out.xml").findall(".//failure")) == 2


@pytest.mark.parametrize(
    ("args", "message"),
    [
        ((*NOR, "--run", "true"), "--run wrote nothing to the part"),
        ((*NOR, "--run", "true", "--tear", "half"), "every-byte"),
        ((*NOR, "--run", "true", "--timeout", "0"), "--timeout must be above 0"),
        ((*NOR, "--run", "true", "--check", " "), "--check is empty"),
        ((*NOR, "--run", "true", "--cut", "1:end"), "--cut has no use without --replay"),
        ((*NOR, "--run", "true", "--junit", "no/out.xml"), "no/out.xml"),
        ((*NOR, "--run", "poke p 0 a", "--set", "faults.cut_power.after=0"), "makes its own cuts"),
        (NOR, "give --run"),
        (("--run", "true"), "give --profile"),
        (("--fs", "fat", "--run", "true"), "ext4, xfs, btrfs"),
        (("--fs", "ext4", "--run", "true", "--tear", "prefix"), "keep-none"),
        (("--replay", "."), "is not a recording"),
        (("--replay", ".", "--seed", 1), "--seed has no use with --replay"),
        (("--replay", ".", "--cut", "first"), "like 17:prefix"),
    ],
)
def test_a_search_that_cannot_be_made_is_refused_in_one_line(cli, args, message):
    (line,) = cli("crashtest", "--check", "true", *args, status=1).err.splitlines()
    assert message in line


def test_fs_says_that_it_needs_root(cli, monkeypatch):
    monkeypatch.setattr("os.geteuid", lambda: 1000)
    printed = cli("crashtest", "--fs", "ext4", "--run", "true", "--check", "true", status=1)
    assert printed.err == "stuckmem: cannot use --fs ext4: mounting ext4 needs root\n"


def test_a_recording_of_version_1_replays_and_a_damaged_one_is_refused(cli, golden_recording):
    replay = (
        "--replay",
        golden_recording("flash"),
        "--check",
        "poke r 0 8; cat $STUCKMEM_OUTPUT; false",
    )
    (failure,) = cli.search(*replay, "--cut", "1:byte-2", status=1)["failures"]
    assert failure["output"] == "0 0 416263646566ffff\nsaved\n"
    assert cli.search(*replay, status=1)["cuts"] == 2 * len(TEARS) + 1
    assert "has no cut 2:prefix" in cli("crashtest", *replay, "--cut", "2:prefix", status=1).err

    calls = Path("flash/run.jsonl.gz")
    whole = gzip.decompress(calls.read_bytes())
    for damaged in (
        whole[:-5],
        whole.replace(b"program", b"close"),
        b"",
        whole[: whole.index(b"\n")],
    ):
        calls.write_bytes(gzip.compress(damaged))
        assert "run.jsonl.gz is damaged" in cli("crashtest", *replay, status=1).err
    Path("flash/recording.json").write_text('{"version": 2}')
    assert "has version 2" in cli("crashtest", *replay, status=1).err


@pytest.mark.parametrize(
    ("run", "check", "warning"),
    [
        ("poke p 0 a p 1 b", "poke r 0 1", None),
        ("poke q p 0 a p 1 b w saved", "poke r 0 1", None),
        ("poke p 0 a p 1 b", "poke g", "--check never used the part"),
        ("poke p 0 a p 1 b | cat", "poke r 0 1", "all its lines after its last write"),
        ("poke p 0 a > log", "poke r 0 1 < $STUCKMEM_OUTPUT", "--run printed nothing"),
        ("poke p 0 a >&2", "poke r 0 1", "only on standard error"),
    ],
)
@pytest.mark.filterwarnings("default::UserWarning")  # so that the command prints it
def test_a_search_that_could_not_find_lost_data_warns(cli, run, check, warning):
    errors = cli("crashtest", *NOR, "--run", run, "--check", check, "--tear", "nothing").err
    assert warning in errors if warning else not errors
