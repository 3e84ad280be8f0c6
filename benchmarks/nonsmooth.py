"""Oracle calls of `minimize`, beside those of Ouorou and of ConicBundle.

python -m benchmarks.nonsmooth [classical] [held-karp] [conic-bundle]
"""

import sys
from itertools import compress

import numpy as np

from benchmarks import nonsmooth_problems as classical
from benchmarks.instances import DATA, LAGRANGIAN
from benchmarks.runs import publish, table
from examples import generalized_assignment, held_karp
from pyomo_bundle import minimize
from pyomo_bundle.nonsmooth.methods.catalogue import METHODS

MAX_CALLS = 1000
OUOROU = {
    "his Chebyshev": (19, 12, 19, 21, 8, 22, 18, 33, 31, 71, 124, 42, 162, 52, 20, 86),
    "his bundle": (14, 16, 13, 17, 6, 103, 17, 40, 29, 43, 172, 42, 212, 52, 13, 16),
}
HELD_KARP = {"pcb442": (50499.5, 685), "pcb1173": (56351, 571), "pcb3038": (136587.5, None)}
CONIC_BUNDLE = {"TR48": 559, "pcb442": 948, "pcb1173": 953, "d10200": 108, "d20400": 144}
CONIC_BUNDLE |= {"e20400": 131, "d20200": None, "e10200": None, "c20400": None}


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


def _function(name):
    """An oracle, a start and the minimum."""
    if name in HELD_KARP:
        cities = held_karp.read(DATA / f"tsplib/{name}.tsp")
        return held_karp.build(cities), np.zeros(len(cities)), -HELD_KARP[name][0]
    if name in classical.NAMES:
        return classical.problem(name)
    data = generalized_assignment.read(DATA / "gap" / name)
    oracles, start = classical.assignment_dual(data), np.zeros(len(data.cost[0]))
    if name in LAGRANGIAN:
        return oracles, start, -LAGRANGIAN[name]
    return oracles, start, minimize(oracles, start, tol=1e-7, max_calls=300).fun


def _calls_to_reach(oracle, start, minimum, scaling):
    def close(record):
        return record.incumbent <= minimum + 1e-5 * abs(minimum)

    options = {"tol": 1e-9, "max_calls": MAX_CALLS, "scaling": scaling, "callback": close}
    return minimize(oracle, start, **options).nfev


def against_conic_bundle():
    rows = []
    for name, theirs in CONIC_BUNDLE.items():
        function = _function(name)
        own, unscaled = (_calls_to_reach(*function, kind) for kind in ("diagonal", "none"))
        rows.append([name, theirs or "–", own, f"{own / theirs:.2f}" if theirs else "–", unscaled])
    header = "function", "ConicBundle, scaled", "we", "ratio", "we, without scaling"
    publish("conic-bundle", table(header, rows))


SECTIONS = {
    "classical": classical_problems,
    "held-karp": held_karp_bounds,
    "conic-bundle": against_conic_bundle,
}

if __name__ == "__main__":
    for section in sys.argv[1:] or SECTIONS:
        SECTIONS[section]()
