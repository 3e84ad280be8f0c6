"""What `deterministic=True` costs, and whether a busy machine changes its result.

python -m benchmarks.repeatable
"""

import contextlib
import subprocess
import sys

from benchmarks.runs import THREADS, mean_of, publish, run, table

NAMES = (
    "c05100 cap124 c33 planar30 ken-13 pds-06 sslp_5_25_50 N1C2W2_O p2050-1 gap8_4 TEST0055 "
    "retail3 pp08a set1ch vpm2 fiber"
)
SECONDS = 60


@contextlib.contextmanager
def busy_machine():
    spinners = [
        subprocess.Popen([sys.executable, "-c", "while True: pass"]) for _ in range(THREADS)
    ]
    try:
        yield
    finally:
        for spinner in spinners:
            spinner.kill()
            spinner.wait()


def result(found):
    """All that a user could tell apart, except for the seconds."""
    records = dict.fromkeys(tuple(record[1:]) for record in found["history"])
    return found["status"], found["sources"], found["digest"], list(records)


def main():
    rows, ratios = [], []
    for name in NAMES.split():
        timed = run(name, "bundle", time_limit=SECONDS)
        counted = run(name, "bundle", time_limit=SECONDS, deterministic=True)
        with busy_machine():
            busy = run(name, "bundle", time_limit=4 * SECONDS, deterministic=True)
        ratios.append(counted["seconds"] / timed["seconds"])
        seconds = (f"{found['seconds']:.2f}" for found in (timed, counted))
        same = "yes" if result(busy) == result(counted) else "no"
        rows.append([name, *seconds, f"{ratios[-1]:.2f}", same])
        print(rows[-1], file=sys.stderr)
    header = "instance", "by the clock, s", "deterministic, s", "ratio", "the same when busy?"
    publish("repeatable", table(header, rows) + mean_of(ratios))


if __name__ == "__main__":
    main()
