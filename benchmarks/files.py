"""Seconds to read a file of a million nonzeros into arrays, beside HiGHS's reader.

python -m benchmarks.files
"""

import tempfile
import timeit
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.runs import publish, table
from pyomo_bundle.cli.formats.model_file import read_contents
from pyomo_bundle.silent_highs import SilentHighs

ROWS, COLUMNS, PER_ROW = 100_000, 200_000, 10


def random_lp():
    random, highs, size = np.random.default_rng(0), SilentHighs(), ROWS * PER_ROW
    highs.addVars(COLUMNS, np.zeros(COLUMNS), random.integers(1, 99, COLUMNS))
    highs.changeColsCost(COLUMNS, np.arange(COLUMNS), random.uniform(1, 9, COLUMNS).round(3))
    band = COLUMNS // PER_ROW  # a row has one entry in each
    columns = (random.integers(band, size=(ROWS, PER_ROW)) + band * np.arange(PER_ROW)).ravel()
    starts, values = np.arange(0, size, PER_ROW), random.uniform(1, 9, size).round(3)
    highs.addRows(ROWS, np.ones(ROWS), np.full(ROWS, np.inf), size, starts, columns, values)
    return highs


def main():
    highs, rows = random_lp(), []
    with tempfile.TemporaryDirectory() as folder:
        for suffix in "lp", "mps":
            highs.writeModel(path := str(Path(folder, f"model.{suffix}")))
            readers = partial(highs.readModel, path), partial(read_contents, Path(path))
            theirs, ours = (min(timeit.repeat(read, number=1, repeat=2)) for read in readers)
            rows.append([suffix, f"{theirs:.2f}", f"{ours:.2f}", f"{ours / theirs:.1f}"])
    publish("files", table(["format", "HiGHS, s", "ours, s", "ratio"], rows))


if __name__ == "__main__":
    main()
