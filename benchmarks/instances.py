"""Every benchmark instance as a Pyomo model, by a short name, and its reference values.

The public files are not part of the repository; `python -m benchmarks.data` downloads them. Without
them, NAMES holds only the generated instances.
"""

import math
from functools import partial

import pyomo.environ as pyo
from pyomo.common.gc_manager import PauseGC

from benchmarks import capacity_acquisition, flat, multicommodity
from benchmarks.data import DATA
from benchmarks.flat import flatten
from examples import (
    facility_location,
    generalized_assignment,
    lot_sizing,
    server_location,
    truck_scheduling,
    unit_commitment,
)

__all__ = [
    "BEST_KNOWN",
    "DATA",
    "LAGRANGIAN",
    "NAMES",
    "OPTIMUM",
    "flatten",
    "largest_violation",
    "load",
]


# Published optima; those of T200x100_3_1 and c33 were computed by HiGHS. gap8_4 is a maximum.
OPTIMUM = {
    "c05100": 1931,
    "c20400": 4782,
    "d05100": 6353,
    "d10100": 6347,
    "d10200": 12430,
    "e10200": 23307,
    "e20400": 44877,
    "G53": 74634,
    "G57": 136509,
    "cap41": 1040444.375,
    "cap124": 946051.325,
    "capa": 19240822.449,
    "T200x100_3_1": 29740.153,
    "c33": 423848,
    "planar30": 44350624,
    "planar100": 231339582,
    "planar150": 548087089,
    "grid1": 827319,
    "grid7": 25864036.571,
    "ken-07": -6.7952044e8,
    "ken-11": -6.9723823e9,
    "ken-13": -1.0257395e10,
    "pds-02": 2.8857862e10,
    "pds-06": 2.7761038e10,
    "sslp_5_25_50": -121.6,
    "sslp_15_45_5": -262.4,
    "sslp_15_45_10": -260.5,
    "sslp_10_50_50": -364.64,
    "sslp_10_50_100": -354.19,
    "sslp_10_50_500": -349.136,
    "dcap233_200": 1834.565,
    "N1C1W4_M": 41,
    "N1C2W2_O": 29,
    "p2050-1": 266,
    "gap8_4": 1117,
    "TEST0055": 11,
    "noswot": -41,
    "retail3": 508.29976,
    "pp08a": 7350,
    "set1ch": 54537.75,
    "vpm2": 13.75,
    "fiber": 405935.18,
}

# Where the optimum is open: the published (lower bound, best solution).
BEST_KNOWN = {"d20200": (12235, 12244), "d20400": (24563, 24567), "d201600": (97824, 97825)}

# Dual optima with no presolve, good to about 1e-6 relative unless marked. The relaxed rows are
# `assign` (assignment), `capacity` (lot sizing), `serve` (facility location), `balance` (c37).
LAGRANGIAN = {
    "d10200": 12425.615,
    "d20400": 24560.204,
    "e20400": 44875.477,
    "d201600": 97822.76,  # approximate
    "G53": 73847.987,
    "G57": 136365.688,
    "X12429A": 56213.297,  # by column generation, and as the LP of the plant-location form
    "T200x100_3_1": 29641.866,
    "rts_gmlc/2020-01-27": 1226663.1,  # our own best, as is ca's
    "ca": 48225.07,
    "c37": 91300.6,  # approximate
}


def load(name):
    """Build a fresh model of the instance `name`, one of NAMES."""
    if name not in _LOADERS:
        raise KeyError(f"no instance {name!r} under {DATA}; there are {', '.join(NAMES)}")
    with PauseGC():  # the collector would scan the growing model again and again
        return _LOADERS[name]()


def largest_violation(model):
    """The most by which the loaded values miss a row, a bound or integrality, in absolute terms.

    Pyomo does the evaluating, so this owes nothing to any solver. It is infinite if a row or the
    objective needs a variable that has no value.
    """
    worst = 0.0
    for variable in model.component_data_objects(pyo.Var):
        if variable.value is not None:
            worst = max(worst, _distance(variable.value, *variable.bounds))
            if variable.is_integer() and math.isfinite(variable.value):
                worst = max(worst, abs(variable.value - round(variable.value)))
    for row in model.component_data_objects(pyo.Constraint, active=True):
        worst = max(worst, _distance(pyo.value(row.body, exception=False), row.lb, row.ub))
    for goal in model.component_data_objects(pyo.Objective, active=True):
        worst = max(worst, _distance(pyo.value(goal, exception=False), None, None))
    return worst


def _distance(value, lower, upper):
    if value is None or not math.isfinite(value):
        return math.inf
    return max(0 if lower is None else lower - value, 0 if upper is None else value - upper, 0)


def _from_file(read, build):
    return lambda path: build(read(path))


def _trucks(products):
    return truck_scheduling.build(truck_scheduling.generate(products, trucks=5, periods=360))


def _short_name(path):
    stem = path.name.partition(".")[0]
    if path.parent.parent.name != "uc":
        return stem
    # These files are named by date, so the power system is the name, unless it has several.
    system = path.parent.name
    return f"{system}/{stem}" if system == "rts_gmlc" else system


_FAMILIES = {
    "gap/*": _from_file(generalized_assignment.read, generalized_assignment.build),
    "clsp/*/*": _from_file(lot_sizing.read, lot_sizing.build),
    "cflp/cap*": _from_file(facility_location.read, facility_location.build),
    "cflp/klose/*": _from_file(facility_location.read, facility_location.build),
    "mcnd/canad/*/*": _from_file(multicommodity.read, multicommodity.build_design),
    "mcnd/planar/*": _from_file(multicommodity.read, multicommodity.build_flow),
    "mcnd/grid/*": _from_file(multicommodity.read, multicommodity.build_flow),
    "mcnd/kennington/*": flat.load,
    "uc/*/*.json*": _from_file(unit_commitment.read, unit_commitment.build),
    "sslp/smps/*.cor": _from_file(server_location.read, server_location.build),
    "dcap/*.cor": capacity_acquisition.load,
    "gcg/*/*.lp": flat.load,
    "gcg/*/*.mps": flat.load,
    "miplib/*": flat.load,
    "splib/sizes-10.sto.gz": flat.load_scenarios,
}

_LOADERS = {
    _short_name(path): partial(load_file, path)
    for pattern, load_file in _FAMILIES.items()
    for path in sorted(DATA.glob(pattern))
} | {f"trucks{products}": partial(_trucks, products) for products in (200, 800)}

NAMES = tuple(_LOADERS)
