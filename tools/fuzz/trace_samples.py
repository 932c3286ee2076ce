"""One short run of requests, written out in every format."""

from stuckmem.simulation.traces import read_trace

# Whether it writes, the device, the first sector and the count of sectors.
REQUESTS = [
    (True, 2, 2048, 8),
    (False, 2, 2048, 8),
    (True, 3, 7_000_000_001, 3),
    (True, 2, 2048, 8),
    (False, 3, 0, 128),
    (True, 2, 96, 16),
    (True, 3, 112, 24),
]
EXPECTED = [
    ("write" if writes else "read", 512 * sector, 512 * count)
    for writes, _, sector, count in REQUESTS
]
HEADERS = {
    "msr": "Timestamp,Hostname,DiskNumber,Type,Offset,Size,ResponseTime",
    "spc": "ASU,LBA,Size,Opcode,Timestamp",
    "disksim": "time device sector count type",
    "alibaba": "device_id,opcode,offset,length,timestamp",
    "tencent": "Timestamp,Offset,Size,IOType,VolumeID",
    "systor": "Timestamp,Response,IOType,LUN,Offset,Size",
    "fiu": "time pid process sector count type major minor md5",
}
BLKPARSE_SUMMARY = """\
CPU0 (8,2):
 Reads Queued:           2,       68KiB\t Writes Queued:           5,       29KiB
 Read depth:             1        \t Write depth:             1
 IO unplugs:             0        \t Timer unplugs:           0

Throughput (R/W): 0KiB/s / 0KiB/s
Events (8,2): 35 entries
Skips: 0 forward (0 -   0.0%)
Input file sda.blktrace.0 added
"""


def requests(path, *arguments, **options):
    records = read_trace(path, *arguments, **options)
    return [(op, offset, length) for op, _, offset, length in records]


def event(action, rwbs, rest, device=2):
    return f"  8,{device:<3}  0       17     0.000120000  4021 {action:>2} {rwbs:>3} {rest}\n"


def blkparse(actions="QGIDC"):
    events = (
        event(a, "WS" if writes else "R", f"{sector} + {count} [{0 if a == 'C' else 'db'}]", device)
        for writes, device, sector, count in REQUESTS
        for a in actions
    )
    return "".join(events) + BLKPARSE_SUMMARY


def _lines(template, write, read):
    return "".join(
        template.format(
            time=1_600_000_000 + turn,
            op=write if writes else read,
            device=device,
            sector=sector,
            count=count,
            offset=512 * sector,
            length=512 * count,
        )
        + "\n"
        for turn, (writes, device, sector, count) in enumerate(REQUESTS)
    )


# By the format's name, with the version for fio.
SAMPLES = {
    "msr": _lines("12816{time}000,web,{device},{op},{offset},{length},1331", "Write", "Read"),
    "spc": _lines("{device},{sector},{length},{op},0.{time}", "w", "R"),
    "disksim": _lines("{time} {device} {sector} {count} {op}", 0, 1),
    "alibaba": _lines("{device},{op},{offset},{length},{time}000000", "W", "R"),
    "tencent": _lines("{time},{sector},{count},{op},106{device}", 1, 0),
    "systor": _lines("{time}.013118000,0.000806,{op},{device},{offset},{length}", "W", "R"),
    "fiu": _lines("{time} 311 nfsd {sector} {count} {op} 6 {device} " + "0f" * 16, "W", "R"),
    "ftrace": _lines(
        "  my db-410 [001] d... {time}.000100: block_rq_issue: 8,{device} {op} {length} () "
        "{sector} + {count} [my db]",
        "WS",
        "RA",
    ),
    "biosnoop": "TIME(s) COMM PID DISK T SECTOR BYTES LAT(ms)\n"
    + _lines("{time}.01 my db 1950 sda{device} {op} {sector} {length} 0.74", "W", "R"),
    "iosnoop": "Tracing block I/O. Ctrl-C to end.\nCOMM PID TYPE DEV BLOCK BYTES LATms\n"
    + _lines("my db 1809 {op} 202,{device} {sector} {length} 1.32", "WS", "RM")
    + "^C\nEnding tracing...\n",
    "blkparse": blkparse(),
    "fio2": "fio version 2 iolog\n/my disk2 add\n/my disk2 open\n"
    + _lines("/my disk{device} {op} {offset} {length}", "write", "read")
    + "/my disk2 close\n",
    "fio3": "fio version 3 iolog\n0 disk2 add\n5 disk2 open\n"
    + _lines("{time} disk{device} {op} {offset} {length}", "write", "read"),
}

# It names no device, and is detected only with fio's own delimiter.
FIO_LOG = _lines("{time}, 5{sector}, {op}, {length}, {offset}, 0", 1, 0)

_ZEROS = "00" * 64
# A write of the line at 0x1040, and a read of the one at 0xAB000.
MEMORY_SAMPLES = {
    "nvmain": f"NVMV1\n7 W 0x1040 {'be' * 64} {'00' * 64} 0\n9 R 0xab000 {_ZEROS} {_ZEROS} 1\n",
    "nvmain0": f"NVMV0\n7 W 1040 {'be' * 64} 0\n9 R ab000 {'00' * 64} 1\n",
    "nvmain, short data": "7 W 0x00001058 0x0000BEEF 0\n33 R 0x000AB000 0x7F000001 0\n",
    "dramsim3": "0x1040 WRITE   160\n0xAB000 READ  165\n",
    "ramulator": "0x1040 W\n0xab000 R\n",
    "ramulator 2": "ST 4160\nLD 0xab000\n",
}
# Ramulator's CPU traces: four reads, of which two cause writebacks, and the same with no cache.
CPU_TRACE = "3 4160\n1 8256 4160\n6 700416\n0 12352 8256\n"
UNCACHED_CPU_TRACE = "3 4163 R\n1 8256 R\n0 4168 W\n6 700416 R\n0 12352 R\n2 8260 W\n"
ZONED = "".join(
    event(action, rwbs, rest)
    for rwbs, extent in [("ZAS", "1024 + 8 "), ("ZAS", "1024 + 8 "), ("ZRS", ""), ("WZ", "0 + 8 ")]
    for action, rest in [("D", f"{extent}[db]"), ("C", f"{extent or '1024 '}[0]")]
)
