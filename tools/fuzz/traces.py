"""Fuzz the trace readers: `python -m tools.fuzz.traces --seconds 180`.

A mangled file must give sound records or a `ConfigError` that names it. And where one line of a
table is damaged, the file is refused, or the damage is accounted for: no request just vanishes.
"""

import bz2
import gzip
import lzma
import re
import tempfile
import warnings
from functools import partial
from pathlib import Path
from random import Random

from stuckmem import ConfigError
from stuckmem.simulation.traces import FORMATS, read_trace, summarize
from tools.fuzz import trace_samples
from tools.fuzz.driver import drive
from tools.fuzz.trace_samples import EXPECTED, HEADERS

SAMPLES = {
    **trace_samples.SAMPLES,
    **trace_samples.MEMORY_SAMPLES,
    "fio-log": trace_samples.FIO_LOG,
    "ramulator, CPU": trace_samples.CPU_TRACE,
    "ramulator, uncached": trace_samples.UNCACHED_CPU_TRACE,
    "zoned": trace_samples.ZONED,
}
_ODD_WORDS = [
    *',;|"#+-[]() \t\n\r\0\x1a\x1c\x85\xa0\ufeff²٣é',
    *("", "-1", "1e999", "1e30", "0x", "nan", "1.5", "4k", "9" * 30, "9" * 5000, "1_0", "#N/A"),
    *("R", "W", "D", "F", "FN", "write", "sync", "fio version 3 iolog", "offset,length,op\n"),
    *("ZA", "ZR", "ZRA", "WZ", "LD", "ST", "3.9E+11", "3,9E+11", "0e99", "1.3G", "0x0000"),
]


def run_case(seed: int) -> bool:
    """Says whether the file was read."""
    random = Random(seed)
    name = random.choice(list(SAMPLES))
    is_one_field = name in HEADERS and random.random() < 0.3
    content = _one_bad_field(random, name) if is_one_field else _mangled(random, name)
    format = None if is_one_field or random.random() < 0.7 else random.choice(FORMATS)
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        path = Path(folder, "trace")
        path.write_bytes(content)
        try:
            records, summary = list(read_trace(path, format)), summarize(path, format)
        except ConfigError as error:
            if not str(error).startswith(str(path)) or len(str(error)) > 2500:
                raise
            return False
    for op, _, offset, length in records:
        assert op in ("read", "write", "trim", "flush")
        assert 0 <= offset < 2**64
        assert 0 <= length < 2**64
    if is_one_field:
        assert summary.format == name
        assert len(records) + len(summary.headings) + len(summary.warnings) >= len(EXPECTED)
    return True


def _xz(content: bytes) -> bytes:
    return lzma.compress(content, preset=0)


def _one_bad_field(random: Random, name: str) -> bytes:
    parts = re.split(r"([, \n])", SAMPLES[name])
    words = [word for word in _ODD_WORDS if word != "#"]  # That would make a comment.
    parts[2 * random.randrange(len(parts) // 2)] = random.choice(words)
    return "".join(parts).encode()


def _mangled(random: Random, name: str) -> bytes:
    header = random.choice(["", "A title\n", HEADERS.get(name, "") + "\n"])
    parts = re.findall(r"\w+|\W", header + SAMPLES[name])
    for _ in range(random.randrange(4)):
        at = random.randrange(random.choice([min(20, len(parts)), len(parts)]))
        foreign = random.choice(random.choice(list(SAMPLES.values())).splitlines(True))
        new = random.choice([random.choice(_ODD_WORDS), random.choice(parts), foreign])
        parts[at : at + random.choice([0, 1, 1, 5])] = [new]
    content = "".join(parts).encode(random.choice(["utf-8"] * 4 + ["utf-16", "utf-16-be"]))
    if random.random() < 0.2:
        content = random.choice([partial(gzip.compress, mtime=0), bz2.compress, _xz])(content)
    if random.random() < 0.2:
        at = random.randrange(len(content))
        content = content[:at] + random.choice([b"", random.randbytes(1) + content[at + 1 :]])
    return content


if __name__ == "__main__":
    drive(__doc__, run_case)
