"""What the benchmarks share: the threads, tables and the peak of memory."""

import resource
from pathlib import Path
from statistics import geometric_mean

ROOT = Path(__file__).resolve().parents[1]
THREADS = 2


def table(header, rows):
    lines = [header, ["---"] * len(header), *rows]
    return "".join("| " + " | ".join(map(str, line)) + " |\n" for line in lines)


def publish(title, text):
    print(f"## {title}\n\n{text}", flush=True)


def mean_of(ratios):
    return f"\nThe geometric mean of the ratios is {geometric_mean(ratios):.3g}.\n"


def peak_megabytes():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
