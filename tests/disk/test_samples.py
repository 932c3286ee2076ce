"""Seeded samples of the long runs in tools/, and proof that those notice a fault."""

import pytest

from stuckmem.disk.journal import Journal
from stuckmem.disk.layout import Layout
from stuckmem.disk.patrol import Patrol
from tools.fault_episodes import FAULT_PAIRS, KEYED_PARTS
from tools.fuzz.recovery import run_case
from tools.soak import SCENARIOS, run_episode, soak
from tools.stale_search import Case, search

BESIDE_BAD_BLOCKS = [
    Case("nor", (0,), "wrw", closed=True),
    Case("pcm", (0, 1, 2), "wrt", closed=True),
    Case("pcm", (0, 1, 2, 4), "ww", closed=True),
    Case("nand", (0,), "ww", closed=True),
    Case("nor-pairs", (0, 1), "wrt", closed=False),
]


@pytest.mark.parametrize(
    ("scenario", "evidence"),
    [
        ("mixed", "pages rotted"),
        ("formats", "formats cut"),
        ("passing-faults", "cuts at work"),
        ("retention", "bits corrected"),
        ("full", "deletions after a refused write"),
        ("tiny", "writes refused"),
        ("end-of-life", "deletions after a refused write"),
        ("rewrites", "cuts with an unerased head"),
        pytest.param("rewrites-mixed", "cuts with an unerased head", marks=pytest.mark.long),
        pytest.param("rewrites-full", "writes refused", marks=pytest.mark.long),
        ("paired-pages", "cuts at work"),
    ],
)
def test_an_episode_of_the_soak(scenario, evidence):
    outcome = run_episode(1, scenario)
    assert outcome.failure is None
    assert outcome.tally["cuts in recovery"] > 2
    assert outcome.tally[evidence]


@pytest.mark.parametrize("scenario", ["fault-pairs", "fault-pairs-full"])
@pytest.mark.parametrize("seed", [0, 7, 20])
def test_an_episode_of_outages(scenario, seed):
    outcome = run_episode(seed, scenario)
    assert outcome.failure is None
    assert outcome.tally["outages"] == 3


@pytest.mark.parametrize("seed", [823, 6124, 20116, 31097])
def test_a_refusal_is_an_outage_although_earlier_calls_met_most_of_the_failures(seed):
    assert run_episode(seed, "fault-pairs").failure is None


def test_a_journal_that_has_taken_its_own_reserve_needs_to_give_up_a_copy(monkeypatch):
    assert run_episode(3649, "fault-pairs").failure is None
    monkeypatch.setattr(Journal, "give_up_a_copy", lambda *_: False)
    assert "in _require_full_recovery" in run_episode(3649, "fault-pairs").failure


@pytest.mark.long
@pytest.mark.parametrize("seed", range(len(FAULT_PAIRS)), ids=lambda seed: str(FAULT_PAIRS[seed]))
def test_every_pair_of_faults(seed):
    assert run_episode(seed, "fault-pairs").failure is None


@pytest.mark.long
def test_cuts_under_every_profile_key():
    assert not any(run_episode(seed, "profile-keys").failure for seed in range(len(KEYED_PARTS)))


@pytest.mark.long
def test_a_short_soak():
    tally, _ = soak(cuts=2000)
    assert not tally["episodes that FAILED"]
    assert all(tally[f"cuts, scenario {name}"] for name in SCENARIOS)


def test_the_soak_notices_a_flush_that_commits_nothing(monkeypatch):
    monkeypatch.setattr(Journal, "commit", lambda self, closing=False: None)
    assert "is stale or wrong" in run_episode(1, "passing-faults").failure


def test_the_soak_notices_a_journal_that_is_left_to_rot(monkeypatch):
    monkeypatch.setattr(Patrol, "_run", lambda self: None)
    assert "both copies" in run_episode(1, "retention").failure


@pytest.mark.parametrize("case", BESIDE_BAD_BLOCKS, ids=str)
def test_three_failed_pages_never_give_old_data(case):
    tried, stale = search(case)
    assert tried > 10
    assert stale == []


def test_the_search_notices_a_journal_that_hangs_on_one_probe_page(monkeypatch):
    monkeypatch.setattr(Layout, "_probe_offsets", property(lambda self: sorted(self.entry_offsets)))
    monkeypatch.setattr(
        Layout,
        "suits_journal",
        lambda self, page, earlier: earlier or page % self.segment_pages in self.entry_offsets,
    )
    monkeypatch.setattr(Layout, "journal_pages", lambda self, usable, earlier=0: [*usable] * 2)
    assert search(BESIDE_BAD_BLOCKS[1])[1]


def test_a_forged_journal_fails_only_with_our_own_errors():
    assert 10 < sum(map(run_case, range(150))) < 140
