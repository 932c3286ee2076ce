"""Reads, programs and erases under faults. The medium comes here only when one may strike."""

import math
import time
from contextlib import suppress
from statistics import NormalDist

import numpy as np

from stuckmem.errors import DeviceError, PowerLoss
from stuckmem.medium.backing import HostError
from stuckmem.medium.chip import Chip
from stuckmem.medium.damage import bytes_done, torn, weak_cells, weak_flips
from stuckmem.medium.draws import Bits, Stream, as_bits, bits_at, scatter, uniform, word
from stuckmem.medium.fault_settings import ALL_FAILURES, BlockWearOut, FailureRule, PowerCut
from stuckmem.medium.plan import Plan
from stuckmem.medium.rules import Write
from stuckmem.medium.writer import WHOLE_PAGE, Writer

FAILURE_BITS = {mode: 1 << number for number, mode in enumerate(ALL_FAILURES)}

_SECONDS_A_DAY = 86400
_CLAIMED_DRAWS = 2**32
_PAIRED_PAGE_ERROR_RATE = 1 / 8  # far beyond any ECC


class Injector:
    """Decides which faults strike each operation, and carries it out under them."""

    def __init__(self, chip: Chip, writer: Writer) -> None:
        self._chip, self._writer = chip, writer
        self._block_pages = chip.profile.pages_per_block
        self._fault_key = word(chip.image.header.seed, Stream.FAULT)
        self._life_key = word(chip.image.header.seed, Stream.BLOCK_LIFE)
        self._watches_reads = self._watches_writes = False
        self.follow(Plan(draws=chip.image.draws))

    def follow(self, plan: Plan) -> None:
        """Call after every change of plan, to say which operations may take no shortcut."""
        self.plan = plan
        armed = bool(plan.rules or plan.wear_out or plan.soft or plan.delay) or not plan.powered
        self.on_reads = armed or self._watches_reads
        self.on_writes = armed or self._watches_writes or plan.cut is not None

    def watch(self, *, reads: bool, writes: bool) -> None:
        """Close the shortcuts for the sake of an observer, whatever is armed."""
        self._watches_reads, self._watches_writes = reads, writes
        self.follow(self.plan)

    def draw(self, place: int = 0) -> int:
        """A new key. The same seed and the same calls give the same keys."""
        # Record a block of keys as used. Otherwise the next opening would draw the same ones, and
        # its flips would undo these.
        if self.plan.draws >= self._chip.image.draws:
            with suppress(HostError):
                self._chip.image.claim_draws(self.plan.draws + _CLAIMED_DRAWS)
        self.plan.draws += 1
        return word(
            word(self._fault_key, self.plan.draws), place + (self._chip.cycles(place) << 32)
        )

    def barrier(self) -> None:
        if self.plan.synced:
            self.plan.synced = self._chip.history.checkpoint()

    def require_power(self) -> None:
        if not self.plan.powered:
            raise PowerLoss("the power is off: reopen the device, or call faults.restore_power()")

    def read(self, page: int, length: int) -> bytes:
        """The whole page as it is sensed, before on-die ECC, for a read of `length` bytes."""
        chip, soft = self._chip, self.plan.soft
        self._wait("read", length)
        failures = self._failures("read", page)
        if "read-error" in failures:
            raise DeviceError(f"the read of page {page} failed")
        cells, record = chip.peek(page), chip.look(page)
        misread = []
        if "read-flip" in failures:
            misread.append(self._bad_cell(page, "read-flip"))
        if (
            record.unstable
            and (weak := chip.masks.weak(page, record)).any()
            and (wrong := weak_flips(weak, self.draw(page))) is not None
        ):
            misread.append(wrong & ~as_bits(chip.stuck(page)))
        if soft and (noise := self._soft_flips(page, soft.read)) is not None:
            misread.append(noise)
        if soft and chip.holds_data(record):
            with suppress(HostError):  # a read must not fail because the image cannot be written
                self._flip_at_random(page, soft.disturb)
        for bits in misread:
            cells = (as_bits(cells) ^ bits).tobytes()
        return cells

    def program(self, write: Write) -> None:
        chip, page, cut = self._chip, write.page, self._cut_if_due()
        length = write.span.stop - write.span.start
        self._wait("program", length)
        # A mark needs only one programmed cell, which even a failing block can take.
        failures = set() if write.is_mark else self._failures("program", page)
        works = not failures & {"program-error", "program-noop"}
        if cut:
            if works and cut.tear != "nothing":
                self._tear_program(write, cut.tear)
                if _stops_half_way(cut.tear, length):
                    self._damage_lower_page(page)
            self._lose_power(f"the program of page {page}")
        if works and "program-partial" in failures:
            self._tear_program(write, "prefix")
        if failures & {"program-error", "program-partial"}:
            raise DeviceError(f"the program of page {page} failed")
        if works:
            self._writer.program(write, chip.look(page))
            if "program-flip" in failures:
                chip.flip(page, _within(self._bad_cell(page, "program-flip"), write.span))
            if self.plan.soft:
                self._flip_at_random(page, self.plan.soft.program, write.span)

    def erase(self, pages: range) -> None:
        chip, cut, size = self._chip, self._cut_if_due(), self._chip.profile.page_bytes
        whole_block = len(pages) == self._block_pages
        name = f"block {pages[0] // len(pages)}" if whole_block else f"sector {pages[0] * size:#x}"
        self._wait("erase", len(pages) * size)
        failures = self._failures("erase", pages[0])
        if cut:
            if not failures and cut.tear not in ("nothing", "byte-0"):
                self._tear_erase(pages, cut.tear)
            self._lose_power(f"the erase of {name}")
        if "erase-error" in failures:
            raise DeviceError(f"the erase of {name} failed")
        if failures:
            self._writer.erase_partly(pages, [chip.peek(page) for page in pages])
        else:
            self._writer.erase(pages)

    def elapse(self, seconds: float) -> int:
        """Let fading cells go back and retention errors strike, and count the cells that flip."""
        soft, chip, records = self.plan.soft, self._chip, self._chip.image.records
        flipped = sum(map(self._writer.fade, records.pages_with("unstable"))) if seconds else 0
        if soft and soft.retention:
            daily = -math.log1p(-min(soft.retention, 0.5))
            chance = -math.expm1(-daily * seconds / _SECONDS_A_DAY)
            pages = [
                page for page in records.pages_with("flags") if chip.holds_data(chip.look(page))
            ]
            flipped += sum(self._flip_at_random(page, chance) for page in pages)
        return flipped

    def set_bad(self, block: int, bits: int) -> None:
        """Store how a block fails in each of its pages, so that an operation reads one record."""
        if bits & FAILURE_BITS["program-partial"]:
            self._chip.image.version.upgrade()
        for page in self._chip.pages_of(block):
            self._chip.annotate(page).bad = bits

    def _wait(self, operation: str, length: int) -> None:
        """Take the operation's time, if a delay is armed."""
        if self.plan.delay:
            profile = self._chip.profile
            whole = profile.block_bytes if operation == "erase" else profile.page_bytes
            share = 1 if profile.kind == "nand" else length / whole
            time.sleep(self.plan.delay * getattr(profile.latency, operation) * share)

    def _failures(self, operation: str, page: int) -> set[str]:
        """The ways in which this operation fails."""
        plan, block = self.plan, page // self._block_pages
        bad = lasting = self._chip.look(page).bad
        passing = 0
        for rule, covered in plan.rules.items():
            if rule.covers(operation, block, page):
                plan.rules[rule] = covered + 1
                if self._fires(rule.settings, covered + 1 - rule.settings.after, page):
                    passing |= FAILURE_BITS[rule.settings.mode]
                    lasting |= FAILURE_BITS[rule.settings.mode] * rule.settings.permanent
        if plan.wear_out and self._chip.cycles(page) >= self._block_life(plan.wear_out, block):
            lasting |= FAILURE_BITS[plan.wear_out.mode]
        if lasting != bad:
            with suppress(HostError):
                self.set_bad(block, lasting)
        if not (bits := lasting | passing):
            return set()
        return {m for m, bit in FAILURE_BITS.items() if bits & bit and m.startswith(operation)}

    def _fires(self, rule: FailureRule, count: int, page: int) -> bool:
        if count < 1:
            return False
        if rule.rate is not None:
            return uniform(self.draw(page)) < rule.rate
        return count % (rule.every or 1) == 0

    def _block_life(self, wear_out: BlockWearOut, block: int) -> float:
        deviations = NormalDist().inv_cdf(uniform(self._life_key, block))
        return wear_out.cycles * (1 + wear_out.cov * deviations)

    def _bad_cell(self, page: int, mode: str) -> Bits:
        """The one cell of a page that a flipping failure gets wrong, the same each time.

        Each mode has its own. Otherwise a read flip would undo a program flip, and hide it.
        """
        cells, key = self._chip.cell_count, word(word(self._fault_key, 0), page)
        step = 1 + word(key, 0) % (cells - 1) if mode == "read-flip" else 0
        return bits_at(np.array([(key + step) % cells]), cells)

    def _soft_flips(self, page: int, chance: float) -> Bits | None:
        if not chance or not self.plan.soft:
            return None
        chance *= self.plan.soft.growth(self._chip.cycles(page))
        return scatter(self.draw(page), self._chip.cell_count, min(chance, 0.5))

    def _flip_at_random(self, page: int, chance: float, span: slice = WHOLE_PAGE) -> int:
        bits = self._soft_flips(page, chance)
        return 0 if bits is None else self._chip.flip(page, _within(bits, span))

    def _cut_if_due(self) -> PowerCut | None:
        plan = self.plan
        if plan.cut and plan.until_cut:
            plan.until_cut -= 1
            return None
        return plan.cut

    def _tear_program(self, write: Write, tear: str) -> None:
        chip, page = self._chip, write.page
        old, stuck = chip.peek(page), chip.stuck(page)
        (left,) = torn(self.draw(page), tear, [old], [write.cells], [stuck], write.span.start)
        if left != old:  # if nothing shows, no driver could know that the page is spent
            self._writer.program(write, chip.look(page), left)
            self._destabilize(page, tear, old)

    def _tear_erase(self, pages: range, tear: str) -> None:
        chip = self._chip
        old, stuck = [chip.peek(page) for page in pages], [chip.stuck(page) for page in pages]
        remains = torn(self.draw(pages[0]), tear, old, [chip.blank] * len(pages), stuck)
        self._writer.erase_partly(pages, remains)
        for page, before in zip(pages, old, strict=True):
            self._destabilize(page, tear, before)

    def _destabilize(self, page: int, tear: str, old: bytes) -> None:
        """Leave the cells that have just changed weak or fading, if the tear does that."""
        if tear in ("weak-bits", "fading"):
            changes, none = as_bits(old) ^ as_bits(self._chip.peek(page)), self._chip.masks.empty
            if tear == "fading":
                self._writer.destabilize(page, weak=none, fading=changes)
            else:
                self._writer.destabilize(page, weak_cells(self.draw(page), changes), fading=none)

    def _damage_lower_page(self, page: int) -> None:
        """An upper page shares its cells with a lower one, so a cut leaves both between levels."""
        chip, lower = self._chip, self._chip.profile.lower_page(page)
        if lower is not None and chip.holds_data(chip.look(lower)):
            bits = scatter(self.draw(lower), chip.cell_count, _PAIRED_PAGE_ERROR_RATE)
            if bits is not None:
                chip.flip(lower, bits)

    def _lose_power(self, during: str) -> None:
        plan = self.plan
        synced, plan.synced, plan.cut, plan.powered = plan.synced, None, None, False
        self.follow(plan)
        if synced:
            # Always lose the oldest block. Otherwise the result could equal a plain, earlier cut.
            key, size = self.draw(), self._block_pages
            blocks = list(dict.fromkeys(page // size for page in synced.pages))
            lost = {*blocks[:1], *(block for block in blocks if word(key, block) & 1)}
            self._chip.history.rewind_pages(synced, [p for p in synced.pages if p // size in lost])
            self._chip.stuck_map_version += 1
        raise PowerLoss(f"the power was cut during {during}")


def _stops_half_way(tear: str, length: int) -> bool:
    """Whether a tear comes after an operation of so many bytes has begun, and before its end."""
    if tear.startswith("byte-"):
        return 0 < bytes_done(tear) < length
    return tear not in ("nothing", "everything")


def _within(bits: Bits, span: slice) -> Bits:
    kept = np.zeros_like(bits)
    kept[span] = bits[span]
    return kept
