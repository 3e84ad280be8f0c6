"""The public instances get their textbook decompositions, as written and as one flat list."""

import pytest
from partition_checks import assert_valid

from benchmarks import instances
from pyomo_bundle.plugin.annotations.detection import find_partitions
from pyomo_bundle.plugin.reading.compile import compile_model
from pyomo_bundle.structure.detection import find_candidates

# blocks, coupling rows, linking columns
EXPECTED = {
    "d10200": (10, 200, 0),
    "G57": (24, 15, 0),
    "X12429A": (10, 20, 0),
    "cap124": (50, 50, 0),
    "c33": (228, 780, 0),
    "planar30": (92, 150, 0),
    "grid1": (50, 80, 0),
    "ken-07": (49, 25, 0),
    "pds-02": (11, 181, 0),
    "rts_gmlc/2020-01-27": (73, 96, 0),
    "sslp_5_25_50": (50, 0, 5),
    "sslp_15_45_5": (5, 0, 15),
    "dcap233_200": (200, 0, 12),
    "N1C1W4_M": (50, 50, 0),
    "p2050-1": (50, 51, 0),
    "TEST0055": (20, 10, 0),
    "gap8_4": (8, 48, 0),
    "retail3": (50, 3, 0),
    "pp08a": (8, 8, 0),
    "set1ch": (20, 12, 0),
}


@pytest.mark.parametrize("name", EXPECTED)
def test_public_instance(name):
    if name not in instances.NAMES:
        pytest.skip(f"the public instances are not in {instances.DATA}")
    compiled = compile_model(instances.load(name))
    named = next(find_partitions(compiled))
    for partition in (named, find_candidates(compiled.problem)[0].partition):
        assert_valid(compiled.problem, partition)
        sizes = partition.num_blocks, len(partition.coupling), len(partition.linking)
        assert sizes == EXPECTED[name]
