"""Oracle calls of `minimize`, beside those that Ouorou reports.

python -m benchmarks.nonsmooth [classical] [held-karp]
"""

import sys
from itertools import compress

import numpy as np

from benchmarks import nonsmooth_problems as classical
from benchmarks.instances import DATA
from benchmarks.runs import publish, table
from examples import held_karp
from pyomo_bundle import minimize
from pyomo_bundle.nonsmooth.methods.catalogue import METHODS

MAX_CALLS = 1000
OUOROU = {
    "his Chebyshev": (19, 12, 19, 21, 8, 22, 18, 33, 31, 71, 124, 42, 162, 52, 20, 86),
    "his bundle": (14, 16, 13, 17, 6, 103, 17, 40, 29, 43, 172, 42, 212, 52, 13, 16),
}
HELD_KARP = {"pcb442": (50499.5, 685), "pcb1173": (56351, 571), "pcb3038": (136587.5, None)}


def calls(name, **options):
    """Those until the method stopped by itself within 1e-6, or else the error that it left."""
    oracle, start, minimum = classical.problem(name)
    result = minimize(oracle, start, max_calls=MAX_CALLS, **options)
    error = max(result.fun - minimum, 0) / max(1, abs(minimum))
    return result.nfev if result.success and error <= 1e-6 else f"({error:.0e})"


def classical_problems():
    at_hand = (DATA / "nso").exists()
    kept = [at_hand or name not in classical.NEED_DATA for name in classical.NAMES]
    names = list(compress(classical.NAMES, kept))
    variants = {name: {"method": name} for name in METHODS} | {"low_rank": {"scaling": "low_rank"}}
    columns = {label: list(compress(counts, kept)) for label, counts in OUOROU.items()} | {
        f"`{label}`": [calls(name, **options) for name in names]
        for label, options in variants.items()
    }
    sums = ["" if str in map(type, column) else sum(column) for column in columns.values()]
    rows = [*zip(names, *columns.values(), strict=True), ["all", *sums]]
    publish("nonsmooth", table(["problem", *columns], rows))


def held_karp_bounds():
    rows = []
    for name, (best, his) in HELD_KARP.items():
        cities = held_karp.read(DATA / f"tsplib/{name}.tsp")
        result = minimize(held_karp.build(cities), np.zeros(len(cities)), max_calls=MAX_CALLS)
        rows.append([name, best, his or "136579.74 after 1000", result.nfev, f"{-result.fun:.2f}"])
    publish("held-karp", table(["instance", "maximum", "his calls", "ours", "our bound"], rows))


SECTIONS = {"classical": classical_problems, "held-karp": held_karp_bounds}

if __name__ == "__main__":
    for section in sys.argv[1:] or SECTIONS:
        SECTIONS[section]()
