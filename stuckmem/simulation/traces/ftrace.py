"""The kernel's block tracepoints, as ftrace, trace-cmd and `perf script` print them.

    ... block_rq_issue: maj,min RWBS bytes (command) sector + count [priority] [process]

These are the events that blkparse shows, under other names, so they are counted in the same way.
The `bytes` field is ignored, since older kernels print 0 there.
"""

import re

from stuckmem.simulation.traces.blkparse import RWBS, BlkparseDialect, Event, check_operation
from stuckmem.simulation.traces.records import shown

_ACTIONS = {
    "BLOCK_RQ_ISSUE": "D",
    "BLOCK_RQ_COMPLETE": "C",
    "BLOCK_RQ_INSERT": "I",
    "BLOCK_BIO_QUEUE": "Q",
    "BLOCK_RQ_REQUEUE": "R",
}
_TRACEPOINT = re.compile(rf"\b({'|'.join(_ACTIONS)})\b:? ?")
_REQUEST = re.compile(
    rf"(\d+)(?: ?, ?| )(\d+) ({RWBS}) (?:\d+ )?(?:\([^)]*\) )?(\S+) \+ (\S+)(?: \S+)? \[.*\]"
)
_LOST = re.compile(r"CPU:\d+ \[(?:LOST (?:\d+ )?EVENTS|(?:\d+ )?EVENTS DROPPED)\]")
_OTHER_LINE = re.compile(
    r".*\d: (?:\d+ )?[\w:.-]+(?::| <-).*"  # Another tracepoint, after its time.
    r"|[0-9A-F]+ .*\(.*\)|=> .*|.*<(?:USER )?STACK TRACE>"  # A call stack.
    r"|CPUS=\d+|VERSION = \d+|CPU \d+ IS EMPTY"  # trace-cmd's preamble.
)


class FtraceDialect(BlkparseDialect):
    preferred_actions = "DCIQ"

    @staticmethod
    def recognises(line: str) -> bool:
        return "block_" in line.lower() and _TRACEPOINT.search(line.upper()) is not None

    def _action_name(self, action: str) -> str:
        return next(name.lower() for name, letter in _ACTIONS.items() if letter == action)

    def _event(self, text: str) -> Event | None:
        tracepoint = _TRACEPOINT.search(text)
        if tracepoint is None:
            if _LOST.fullmatch(text):
                self.left_out["the kernel dropped events there"] += 1
            elif not _OTHER_LINE.fullmatch(text):
                raise ValueError(f"expected a time and a tracepoint: {shown(text.lower())}")
            return None
        rest = text[tracepoint.end() :]
        request = _REQUEST.fullmatch(rest)
        if request is None:
            wanted = "maj,min RWBS bytes () sector + count [process]"
            raise ValueError(f"expected {wanted}, not {shown(rest.lower())}")
        major, minor, rwbs, sector, count = request.groups()
        device, action = f"{major},{minor}", _ACTIONS[tracepoint[1]]
        if count == "0":
            return self._without_range(device, action, rwbs, sector)
        offset, length = self.extent(sector, count)
        check_operation(rwbs, length)
        return Event(device, action, rwbs, offset, length)
