"""The benchmark's side of meter.c, and the CPU time of processes."""
import mmap
import os
import struct
import time
from contextlib import suppress
from pathlib import Path

from workloads import Condition

BUILD = Path(__file__).resolve().parent.parent / "build"
PAIR = struct.Struct("qq")


class Meter:
    def __init__(self, path: Path) -> None:
        path.write_bytes(bytes(2 * PAIR.size))
        with path.open("r+b") as file:
            self._shared = mmap.mmap(file.fileno(), 0)
        self.environment = {
            **os.environ, "LD_PRELOAD": str(BUILD / "bench/meter.so"), "BENCH_METER": str(path)}

    def impose(self, condition: Condition) -> None:
        PAIR.pack_into(self._shared, 0, condition.fsync_delay_us, condition.network_delay_us)

    def counts(self) -> tuple[int, int]:
        """The forced writes and the round trips so far."""
        forced_writes, round_trips = PAIR.unpack_from(self._shared, PAIR.size)
        return forced_writes, round_trips


def own_cpu_seconds(pid: int) -> float:
    """Of all its threads, to the nanosecond.  The id is the one that clock_getcpuclockid gives."""
    return time.clock_gettime(~pid << 3 | 2)


def family_cpu_seconds(pid: int) -> float:
    """Of a process and its children, alive or dead."""
    process = Path(f"/proc/{pid}")
    fields = (process / "stat").read_text().rpartition(")")[2].split()
    seconds = own_cpu_seconds(pid) + (int(fields[13]) + int(fields[14])) / os.sysconf("SC_CLK_TCK")
    for child in (process / f"task/{pid}/children").read_text().split():
        with suppress(OSError):
            seconds += own_cpu_seconds(int(child))
    return seconds
