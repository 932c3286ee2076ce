"""A table of text, and how it is joined, cut and aligned to fit a width."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

LONGEST_KEY = 24
"""A label or setting with more characters than this is wrapped, on the page and in LaTeX."""


class Column(NamedTuple):
    heading: str
    cells: list[str]
    note: str = ""

    @property
    def width(self) -> int:
        """In characters, if the heading is on one line."""
        return max(map(len, [self.heading, *self.cells]))

    @property
    def heading_lines(self) -> list[str]:
        """The heading, broken after spaces and dots so that it need not widen the column."""
        room = max(9, *map(len, self.cells))
        lines = [""]
        for word in re.findall(r"[^ .]+[ .]*|[ .]+", self.heading):
            if lines[-1] and len(lines[-1] + word.rstrip()) > room:
                lines.append("")
            lines[-1] += word
        return [line.strip() for line in lines]


class Table(NamedTuple):
    title: str
    keys: list[Column]
    """What tells the rows apart: the code, and each swept setting."""
    figures: list[Column]

    @property
    def columns(self) -> list[Column]:
        return self.keys + self.figures

    @property
    def rows(self) -> list[tuple[str, ...]]:
        return list(zip(*(column.cells for column in self.columns), strict=True))

    @property
    def wrapped_width(self) -> int:
        """In characters, with headings and long labels wrapped, and two between columns."""
        texts = ([*column.heading_lines, *column.cells] for column in self.columns)
        return sum(min(max(map(len, column)), LONGEST_KEY) + 2 for column in texts)

    @property
    def notes(self) -> list[tuple[str, str]]:
        """Pairs of a heading or sign, and its meaning."""
        notes = [(column.heading, column.note) for column in self.figures]
        if any("±" in cell for column in self.figures for cell in column.cells):
            notes.append(("±", "Student's 95% interval of the mean over the seeds."))
        return notes


def joined(tables: Sequence[Table], width: int) -> list[Table]:
    """The same tables, with neighbours made one as long as that fits `width` characters."""
    result = [tables[0]]
    for table in tables[1:]:
        last = result[-1]
        if sum(column.width + 2 for column in last.columns + table.figures) <= width:
            title = f"{last.title.replace(' and', ',')} and {table.title.lower()}"
            result[-1] = Table(title, last.keys, last.figures + table.figures)
        else:
            result.append(table)
    return result


def split(tables: Sequence[Table], width: int) -> Iterator[Table]:
    """The same tables, cut between columns wherever wrapping cannot fit them in `width`."""
    for table in tables:
        part = table._replace(figures=table.figures[:1])
        for column in table.figures[1:]:
            wider = part._replace(figures=[*part.figures, column])
            if wider.wrapped_width > width:
                yield part
                wider = Table(f"{table.title}, continued", table.keys, [column])
            part = wider
        yield part


def printable(text: str) -> str:
    """Text from a results file, made safe for a terminal and for one line."""
    return text if text.isprintable() else repr(text)


def aligned(table: Table) -> str:
    """For a terminal: one line a row, with nothing wrapped or cut short."""
    header = [column.heading for column in table.columns]
    lines = [[*map(printable, row)] for row in (header, *table.rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join(
        "  ".join([code.ljust(widths[0]), *map(str.rjust, figures, widths[1:])])
        for code, *figures in lines
    )
