"""How long it takes to read a large CSV file of packets, and how much memory that needs.

    python benchmarks/traces.py [--packets 1000000 10000000] [--form tshark wireshark spreadsheet]

Each file is written to a temporary folder and read in a fresh process. The time is that of
`read_packets`; the memory is the peak of the whole process. Linux and macOS only.
"""

import argparse
import multiprocessing
import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

from netsim.traces.kinds.packets import read_packets
from netsim.traces.settings import TraceFile

#: The header and the row of each form.
FORMS = {
    "tshark": (
        "frame.time_epoch,ip.src,frame.len",
        "{epoch}.{micros:06}000,192.0.2.{source},{size}",
    ),
    "wireshark": (
        '"No.","Time","Source","Destination","Protocol","Length","Info"',
        '"{number}","{second}.{micros:06}","192.0.2.{source}","198.51.100.1","TCP","{size}",'
        '"443 > 50112 [PSH, ACK] Seq={number}"',
    ),
    "spreadsheet": ("Time;Source;Length", "{second},{micros:06};192.0.2.{source};{size}"),
}
SOURCES = 200
BATCH = 100_000
TARGET_PACKETS, TARGET_S, TARGET_GB = 10_000_000, 30, 2


def write(path: Path, form: str, packets: int) -> int:
    """Write a trace of about 10,000 packets a second, and return the bytes that they carry."""
    header, row = FORMS[form]
    random = np.random.default_rng(0)
    clock_us = total_bytes = 0
    with path.open("w") as file:
        print(header, file=file)
        for first in range(0, packets, BATCH):
            count = min(BATCH, packets - first)
            draws = random.integers([0, 1, 60], [200, SOURCES + 1, 1515], (count, 3)).tolist()
            for number, (gap_us, source, size) in enumerate(draws, first + 1):
                clock_us += gap_us
                total_bytes += size
                second, micros = divmod(clock_us, 10**6)
                clock = {"second": second, "epoch": 1_700_000_000 + second, "micros": micros}
                file.write(row.format(number=number, source=source, size=size, **clock) + "\n")
    return total_bytes


def read(path: Path) -> tuple[int, int, float, float]:
    """The packets and bytes that were read, the seconds it took, and the peak memory in GB."""
    start = time.perf_counter()
    trace = read_packets(TraceFile(path=path))
    elapsed_s = time.perf_counter() - start
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    peak_gb = peak / (1e9 if sys.platform == "darwin" else 1e9 / 1024)
    return len(trace.times_s), int(trace.sizes_bits.sum()) // 8, elapsed_s, peak_gb


def read_in_fresh_process(path: Path) -> tuple[int, int, float, float]:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(read, path).result()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--packets", type=int, nargs="+", default=[1_000_000, TARGET_PACKETS])
    parser.add_argument("--form", choices=FORMS, nargs="+", default=["tshark"])
    arguments = parser.parse_args()

    print(f"Target: {TARGET_PACKETS:,} packets in under {TARGET_S} s and {TARGET_GB} GB")
    print(f"{'form':<12}{'packets':>12}{'file MB':>10}{'seconds':>10}{'peak GB':>10}")
    for form in arguments.form:
        for packets in arguments.packets:
            with tempfile.TemporaryDirectory() as folder:
                path = Path(folder, "packets.csv")
                written = (packets, write(path, form, packets))
                size_mb = path.stat().st_size / 1e6
                *found, elapsed_s, peak_gb = read_in_fresh_process(path)
            if tuple(found) != written:
                sys.exit(f"{form}: wrote {written} packets and bytes, but read {found}")
            print(f"{form:<12}{packets:>12,}{size_mb:>10.0f}{elapsed_s:>10.2f}{peak_gb:>10.2f}")


if __name__ == "__main__":
    main()
