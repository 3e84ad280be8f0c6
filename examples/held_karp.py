"""The Held-Karp bound of a travelling salesman problem, by `minimize` with a 1-tree oracle.

    python examples/held_karp.py [a TSPLIB file with EUC_2D coordinates]

A tour is a 1-tree in which every city has two edges. With a price on each city in place of that
rule, the cheapest 1-tree bounds every tour from below.
"""

import sys
from pathlib import Path

import numba
import numpy as np
from scipy.spatial.distance import cdist

from pyomo_bundle import minimize


def read(path):
    head, _, body = Path(path).read_text().partition("NODE_COORD_SECTION")
    if "EUC_2D" not in head:
        raise SystemExit(f"{path} has no EUC_2D coordinates.")
    return np.array(body.replace("EOF", "").split(), float).reshape(-1, 3)[:, 1:]


def generate(cities=100, seed=0):
    return np.random.default_rng(seed).uniform(0, 1000, (cities, 2))


@numba.njit
def one_tree(distance, price):
    """The priced length and the degrees: Prim's tree on cities 1.., and two edges of city 0."""
    size = len(price)
    degree, parent = np.zeros(size), np.zeros(size, np.int64)
    nearest, outside = np.full(size, np.inf), np.arange(2, size)
    length, last = 0.0, 1
    for left in range(size - 2, 0, -1):
        best = 0
        for k in range(left):
            city = outside[k]
            edge = distance[last, city] + price[last] + price[city]
            if edge < nearest[city]:
                nearest[city], parent[city] = edge, last
            if nearest[city] < nearest[outside[best]]:
                best = k
        last, outside[best] = outside[best], outside[left - 1]
        length += nearest[last]
        degree[last] += 1
        degree[parent[last]] += 1
    for city in 1 + np.argsort(distance[0, 1:] + price[1:])[:2]:
        length += distance[0, city] + price[0] + price[city]
        degree[0] += 1
        degree[city] += 1
    return length, degree


def build(coordinates):
    """The oracle of the negated bound, which is convex in the prices."""
    distance = np.floor(cdist(coordinates, coordinates) + 0.5)

    def oracle(price):
        length, degree = one_tree(distance, price)
        return 2 * price.sum() - length, 2 - degree

    return oracle


def main(path=None):
    coordinates = read(path) if path else generate()
    result = minimize(build(coordinates), np.zeros(len(coordinates)), max_calls=1000)
    print(f"No tour is shorter than {-result.fun:.2f} ({result.nfev} 1-trees). {result.message}")
    return result


if __name__ == "__main__":
    main(*sys.argv[1:])
