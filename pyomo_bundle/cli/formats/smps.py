"""A stochastic program in SMPS as its deterministic equivalent, with a copy for each tree node."""

from pathlib import Path

import numpy as np

from pyomo_bundle.arrays import Floats, Ints
from pyomo_bundle.cli.formats.contents import Contents, matrix_of
from pyomo_bundle.cli.formats.mps import Mps, read_mps, sides_of
from pyomo_bundle.cli.formats.stochastic import LOWER, SIDE, UPPER, WIDTH, Element, Stages, Tree
from pyomo_bundle.cli.formats.text import PACKED, suffix_of, text_of
from pyomo_bundle.structure.problem import Problem

MAX_NONZEROS = 100_000_000
CORE, TIME, STOCH = (".cor", ".core"), (".tim", ".time"), (".sto", ".stoch", ".stoc")


def read_smps(path: Path) -> Contents:
    """From a core file beside the other two, or from a file that lists all three."""
    core_path, time_path, stoch_path = (
        _listed(path) if suffix_of(path) == ".smps" else _beside(path)
    )
    with text_of(core_path) as text:
        core = read_mps(text)
    if core.sets:
        raise ValueError(f"'{core_path}' has special ordered sets. State that model in Pyomo.")
    if core.products:
        raise ValueError(f"'{core_path}' has a quadratic objective. State that model in Pyomo.")
    with text_of(time_path) as text:
        stages = Stages(text, core)
    with text_of(stoch_path) as text:
        tree = Tree(text, core, stages)
    copies = np.array([len(nodes) for nodes in tree.nodes])
    size = copies[stages.of_row[core.entries[1]]].sum() + copies[stages.of_column].sum()
    if size > MAX_NONZEROS:
        raise ValueError(
            f"'{path}' expands to {size:,} nonzeros and columns, and the limit is "
            f"{MAX_NONZEROS:,}. Use fewer scenarios."
        )
    return _expanded(core, stages, tree)


def _listed(path: Path) -> list[Path]:
    with text_of(path) as text:
        lines = [line.strip() for line in text.split("\n")]
    files = [path.parent / line for line in lines if line and line[0] not in "*#"]
    if len(files) != 3:
        raise ValueError(f"'{path}' must list three files: the core, the time and the stoch file.")
    return sorted(
        files, key=lambda file: (suffix_of(file) in TIME) + 2 * (suffix_of(file) in STOCH)
    )


def _beside(core: Path) -> list[Path]:
    stem, files = core.name[: core.name.lower().rindex(suffix_of(core))], [core]
    for suffixes in TIME, STOCH:
        endings = [suffix + packed for suffix in suffixes for packed in ("", *PACKED)]
        paths = (core.with_name(stem + end) for end in (*endings, *map(str.upper, endings)))
        if (found := next(filter(Path.exists, paths), None)) is None:
            raise ValueError(
                f"There is no '{stem}{suffixes[0]}' beside '{core}'. If its name differs, list "
                "the core, the time and the stoch file in a file that ends in .smps."
            )
        files.append(found)
    return files


def _expanded(core: Mps, stages: Stages, tree: Tree) -> Contents:
    parts = [_Stage(stage, core, stages, tree) for stage in range(len(stages))]
    first_column = np.cumsum([0, *(part.count * len(part.columns) for part in parts)])
    first_row = np.cumsum([0, *(part.count * len(part.rows) for part in parts)])
    place = np.zeros(len(core.columns), int)  # of each column within its stage
    entries, ancestors = [], np.zeros((1, 0), int)
    for stage, part in enumerate(parts):
        place[part.columns] = np.arange(len(part.columns))
        parents = [node.parent for node in tree.nodes[stage]]
        own = first_column[stage] + np.arange(part.count) * len(part.columns)
        ancestors = np.column_stack((ancestors[parents], own))  # each one's first column
        values, rows, columns = part.entries()
        starts = first_row[stage] + np.arange(part.count)[:, None] * len(part.rows)
        columns = ancestors[:, stages.of_column[columns]] + place[columns]
        entries.append((values, starts + np.searchsorted(part.rows, rows), columns))
    flat = [np.concatenate([each.ravel() for each in kind]) for kind in zip(*entries, strict=True)]
    vectors = zip(*(part.vectors() for part in parts), strict=True)
    cost, row_lower, row_upper, lower, upper, integer = map(np.concatenate, vectors)
    matrix = matrix_of(flat[0], flat[1], flat[2], (first_row[-1], first_column[-1]))
    offset, domains = core.sign * parts[0].constant(tree), (lower, upper, integer)
    problem = Problem(core.sign * cost, offset, matrix, row_lower, row_upper, *domains)
    scenario = np.full(first_row[-1], -1)
    scenario[first_row[-2] :] = np.repeat(np.arange(parts[-1].count), len(parts[-1].rows))
    row_names, column_names = list(core.rows), list(core.columns)
    return Contents(
        problem,
        core.sign,
        [name for part in parts for name in part.names(row_names, part.rows)],
        [name for part in parts for name in part.names(column_names, part.columns)],
        scenario=scenario,
        num_linking=int(first_column[-2]),
    )


class _Stage:
    """Its tables have a line for each node."""

    def __init__(self, stage: int, core: Mps, stages: Stages, tree: Tree) -> None:
        self._stage, self._core, nodes = stage, core, tree.nodes[stage]
        self.count, self._weight = len(nodes), np.array([node.probability for node in nodes])
        self.rows = np.flatnonzero((stages.of_row == stage) & (core.kinds != "N"))
        self.columns = np.flatnonzero(stages.of_column == stage)
        self._random: dict[Element, dict[int, float]] = {}
        for number, node in enumerate(nodes):
            for changes in node.changes:
                for element, value in changes.items():
                    self._random.setdefault(element, {})[number] = value

    def names(self, names: list[str], members: Ints) -> list[str]:
        own = [names[member] for member in members]
        return (
            [f"{name}@{k + 1}" for k in range(self.count) for name in own] if self._stage else own
        )

    def constant(self, tree: Tree) -> float:
        """The expected constant of the objective."""
        element, value = (self._core.objective, SIDE), -self._core.constant
        shifts = (
            node.probability * (changes[element] - value)
            for node in tree.nodes[-1]
            for changes in node.changes
            if element in changes
        )
        return -value - sum(shifts)

    def entries(self) -> tuple[Floats, Ints, Ints]:
        values, rows, columns = self._core.entries
        own, is_row = np.isin(rows, self.rows), set(self.rows.tolist())
        elements = zip(rows[own].tolist(), columns[own].tolist(), strict=True)
        given = dict(zip(elements, values[own].tolist(), strict=True))
        for row, column in self._random:
            if row in is_row and column >= 0:
                given.setdefault((row, column), 0.0)
        rows, columns = np.array(list(given), int).reshape(-1, 2).T
        return self._table(list(given), np.array(list(given.values()))), rows, columns

    def vectors(self) -> list[np.ndarray]:
        """Costs, row bounds, bounds and integrality."""
        core, rows, columns = self._core, self.rows.tolist(), self.columns.tolist()
        values, in_row, in_column = core.entries
        priced = in_row == core.objective
        prices = np.bincount(in_column[priced], values[priced], len(core.columns))
        cost, lower, upper = (
            self._table([(row, column) for column in columns], base[columns])
            for row, base in ((core.objective, prices), (LOWER, core.lower), (UPPER, core.upper))
        )
        side, width = (
            self._table([(row, column) for row in rows], base[rows])
            for column, base in ((SIDE, core.side), (WIDTH, core.width))
        )
        sides = sides_of(core.kinds[rows], side, width)
        integer = np.tile(core.integer[columns], self.count)
        return [
            each.ravel() for each in (cost * self._weight[:, None], *sides, lower, upper, integer)
        ]

    def _table(self, elements: list[Element], in_core: np.ndarray) -> Floats:
        table = np.tile(in_core.astype(float), (self.count, 1))
        for place, element in enumerate(elements):
            if given := self._random.get(element):
                table[list(given), place] = list(given.values())
        return table
