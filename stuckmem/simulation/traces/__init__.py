"""Block and memory traces in the formats of the public collections, streamed in constant memory.

reader        opens a trace, and yields or counts its requests
detection     tells the format from the first lines
plausibility  judges whether the requests, as read, look like real ones
records       the request, and what every format's parser provides
columns       a user's description of a CSV file
tables        formats with one request a line in delimited fields: MSR, SPC, DiskSim and others
blkparse      the kernel's block events, as blkparse prints them
ftrace        the same events, as ftrace and perf print them
snoop         biosnoop and iosnoop
fio           fio's I/O log
fio_log       fio's latency, bandwidth and IOPS logs
memory        NVMain, DRAMsim3 and Ramulator
"""

from stuckmem.simulation.traces.columns import Columns
from stuckmem.simulation.traces.detection import FORMATS
from stuckmem.simulation.traces.reader import Summary, read_trace, summarize
from stuckmem.simulation.traces.records import Record

__all__ = ["FORMATS", "Columns", "Record", "Summary", "read_trace", "summarize"]
