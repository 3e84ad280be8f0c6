"""Sixteen convex problems from the collection of Lukšan and Vlček (report V-798, 2000)."""

import json
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import hilbert

from benchmarks.instances import DATA

# Their tables come from Lukšan and Vlček's collection, and have no file to download.
NEED_DATA = "Shor", "TR48"


class Problem(NamedTuple):
    oracle: Callable
    start: np.ndarray
    minimum: float


def _highest(*pieces):
    value, slope = max(pieces, key=lambda piece: piece[0])
    return value, np.array(slope, float)


def _cb(powers):
    def oracle(x):
        rise = 2 * np.exp(min(x[1] - x[0], 600))
        return _highest(
            ((x**powers).sum(), powers * x ** (powers - 1)),
            (((2 - x) ** 2).sum(), 2 * (x - 2)),
            (rise, [-rise, rise]),
        )

    return oracle


def _dem(x):
    a, b = x
    return _highest((5 * a + b, [5, 1]), (b - 5 * a, [-5, 1]), (x @ x + 4 * b, [2 * a, 2 * b + 4]))


def _ql(x):
    a, b = x
    value, slope = _highest((0, [0, 0]), (4 - 4 * a - b, [-4, -1]), (6 - a - 2 * b, [-1, -2]))
    return x @ x + 10 * value, 2 * x + 10 * slope


def _circle(linear, inside, outside):
    def oracle(x):
        factor = outside if x @ x > 1 else inside
        return x @ linear + factor * (x @ x - 1), linear + 2 * factor * x

    return oracle


def _rosen_suzuki(x):
    squares = np.array([[1, 1, 2, 1], [1, 1, 1, 1], [1, 2, 1, 2], [1, 1, 1, 0]])
    linear = np.array([[-5, -5, -21, 7], [1, -1, 1, -1], [-1, 0, 0, -1], [2, -1, 0, -1]])
    values, slopes = squares @ x**2 + linear @ x - [0, 8, 10, 5], 2 * squares * x + linear
    value, slope = _highest((0, 0 * x), *zip(values[1:], slopes[1:], strict=True))
    return values[0] + 10 * value, slopes[0] + 10 * slope


def _shor():
    data = json.loads((DATA / "nso/shor.json").read_text())
    pairs = list(zip(np.array(data["a"]), data["b"], strict=True))
    return lambda x: _highest(*((b * (x - a) @ (x - a), 2 * b * (x - a)) for a, b in pairs))


def _maxquad():
    i, pairs = np.arange(1, 11), []
    for k in range(1, 6):
        upper = np.triu(np.exp(i[:, None] / i) * np.cos(np.outer(i, i)) * np.sin(k), 1)
        matrix = upper + upper.T
        matrix += np.diag(i / 10 * abs(np.sin(k)) + np.abs(matrix).sum(axis=1))
        pairs.append((matrix, np.exp(i / k) * np.sin(i * k)))
    return lambda x: _highest(*((x @ a @ x - b @ x, 2 * a @ x - b) for a, b in pairs))


def _largest(power, matrix):
    def oracle(x):
        y = matrix @ x
        i = np.abs(y).argmax()
        return abs(y[i]) ** power, power * abs(y[i]) ** (power - 1) * np.sign(y[i]) * matrix[i]

    return oracle


def _tr48():
    data = json.loads((DATA / "nso/tr48.json").read_text())
    a, s, d = (np.array(data[key], float) for key in "asd")

    def oracle(x):
        gains = x[:, None] - a
        return d @ gains.max(axis=0) - s @ x, np.bincount(gains.argmax(axis=0), d, len(x)) - s

    return oracle


def _goffin(x):
    return 50 * x.max() - x.sum(), 50 * np.eye(50)[x.argmax()] - 1


def _l1_hilbert(x):
    return np.abs(_HILBERT @ x).sum(), _HILBERT @ np.sign(_HILBERT @ x)


_HILBERT = hilbert(50)
_STAIRS = [i if i <= 10 else -i for i in range(1, 21)]
_PROBLEMS = {
    "CB2": lambda: (_cb(np.array([2, 4])), [1, -0.1], 1.9522245),
    "CB3": lambda: (_cb(np.array([4, 2])), [2, 2], 2),
    "DEM": lambda: (_dem, [1, 1], -3),
    "QL": lambda: (_ql, [-1, 5], 7.2),
    "LQ": lambda: (_circle(np.array([-1, -1]), 0, 1), [-0.5, -0.5], -1.4142136),
    "Mifflin1": lambda: (_circle(np.array([-1, 0]), 0, 20), [0.8, 0.6], -1),
    "Mifflin2": lambda: (_circle(np.array([-1, 0]), 0.25, 3.75), [-1, -1], -1),
    "Rosen-Suzuki": lambda: (_rosen_suzuki, [0] * 4, -44),
    "Shor": lambda: (_shor(), [0, 0, 0, 0, 1], 22.600162),
    "Maxquad": lambda: (_maxquad(), [1] * 10, -0.8414083),
    "Maxq": lambda: (_largest(2, np.eye(20)), _STAIRS, 0),
    "Maxl": lambda: (_largest(1, np.eye(20)), _STAIRS, 0),
    "TR48": lambda: (_tr48(), [0] * 48, -638565),
    "Goffin": lambda: (_goffin, np.arange(1, 51) - 25.5, 0),
    "MxHilb": lambda: (_largest(1, _HILBERT), [1] * 50, 0),
    "L1Hilb": lambda: (_l1_hilbert, [1] * 50, 0),
}
NAMES = tuple(_PROBLEMS)


def problem(name):
    oracle, start, minimum = _PROBLEMS[name]()
    return Problem(oracle, np.array(start, float), minimum)
