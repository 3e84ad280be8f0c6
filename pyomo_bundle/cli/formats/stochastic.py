"""Read the time and stoch files of SMPS: the stages, and the tree of scenarios."""

import math
from typing import NamedTuple

import numpy as np

from pyomo_bundle.cli.formats.cards import Section, pairs, sections
from pyomo_bundle.cli.formats.mps import Mps
from pyomo_bundle.cli.formats.text import Fault, finite

MAX_SCENARIOS = 1_000_000
SIDE, WIDTH = -1, -2  # in place of a column: a row's right-hand side, and its range
LOWER, UPPER = -2, -3  # in place of a row: a column's bounds
_BOUNDS = {"LO": (LOWER,), "UP": (UPPER,), "FX": (LOWER, UPPER)}
_ROUNDED = 0.01  # by which probabilities may miss a sum of 1

Element = tuple[int, int]  # a row and a column of the core
Changes = dict[Element, float]


class Node(NamedTuple):
    parent: int  # among the nodes of the stage before
    probability: float
    changes: tuple[Changes, ...]  # to the core, of all stages that are known here


class Stages:
    def __init__(self, text: str, core: Mps) -> None:
        self._core, self._names = core, dict[str, int]()
        self.of_row, self.of_column = np.full(len(core.rows), -1), np.full(len(core.columns), -1)
        found = sections(text, {"TIME", "NAME", "PERIODS", "ROWS", "COLUMNS"})
        for section in found:
            for line, words in section.cards():
                self._read(section.name, words, line)
        self.of_row[core.kinds == "N"] = 0
        if len(self) < 2 or min(self.of_row.min(initial=0), self.of_column.min(initial=0)) < 0:
            raise Fault(1, "there must be two periods or more, which hold every row and column")
        _, rows, columns = core.entries
        for entry in np.flatnonzero(
            (core.kinds[rows] != "N") & (self.of_row[rows] < self.of_column[columns])
        ):
            row, column = list(core.rows)[rows[entry]], list(core.columns)[columns[entry]]
            raise Fault(1, f"row '{row}' holds column '{column}' of a later period")

    def __len__(self) -> int:
        return len(self._names)

    def named(self, name: str, line: int) -> int:
        if name not in self._names:
            raise Fault(line, f"period '{name}' is not in the time file")
        return self._names[name]

    def meant(self, name: str, line: int) -> int:
        """A stoch file may have other names for the periods, such as PERIOD2 for TIME2."""
        if name not in self._names and len(self) == 2:
            return 1
        alike = [known for known in self._names if _ending(known) == _ending(name)]
        return self.named(name if name in self._names or len(alike) != 1 else alike[0], line)

    def of(self, element: Element) -> int:
        row, column = element
        return int(
            self.of_column[column] if row < 0 or row == self._core.objective else self.of_row[row]
        )

    def _read(self, section: str, words: list[str], line: int) -> None:
        core = self._core
        if section == "PERIODS" and len(words) in (1, 3) and words[-1] not in self._names:
            stage = self._names[words[-1]] = len(self)
            if len(words) == 3:  # the period's first column and row
                column, row = core.column(words[0], line), core.row(words[1], line)
                self.of_column[column * (stage > 0) :] = self.of_row[row * (stage > 0) :] = stage
        elif section == "ROWS" and len(words) == 2:
            self.of_row[core.row(words[0], line)] = self.named(words[1], line)
        elif section == "COLUMNS" and len(words) == 2:
            self.of_column[core.column(words[0], line)] = self.named(words[1], line)
        else:
            raise Fault(line, "a first column, a first row and a new period are expected here")


class _Factor(NamedTuple):
    """A random vector, which is independent of the others."""

    stage: int
    line: int
    outcomes: list[tuple[float, Changes]]


class Tree:
    """`nodes` has a list for each stage."""

    def __init__(self, text: str, core: Mps, stages: Stages) -> None:
        self._core, self._stages, self._operation = core, stages, "REPLACE"
        self._factors: dict[object, _Factor] = {}
        self._scenarios: dict[str, tuple[list[int], Changes]] = {}
        self.nodes: list[list[Node]] = [[] for _ in range(len(stages))]
        readers = {"INDEP": self._independent, "BLOCKS": self._blocks, "SCENARIOS": self._paths}
        for section in sections(text, {"STOCH", "NAME", *readers}):
            words = [word.upper() for word in section.words]
            if section.name not in readers:
                for line, _ in section.cards():
                    raise Fault(line, "INDEP, BLOCKS or SCENARIOS has to come first")
                continue
            for word in set(words) - {"DISCRETE", "REPLACE", "ADD", "MULTIPLY"}:
                raise Fault(section.line, f"{word} is not supported. Give a DISCRETE sample")
            self._operation = next((word for word in words if word != "DISCRETE"), "REPLACE")
            readers[section.name](section)
            if self._factors and self._scenarios:
                raise Fault(section.line, "SCENARIOS cannot be mixed with INDEP or BLOCKS")
        if not self._scenarios:
            self._multiply_factors()

    def value_in_core(self, element: Element) -> float:
        core, (row, column) = self._core, element
        if column < 0:
            return float((core.side if column == SIDE else core.width)[row])
        if row < 0:
            return float((core.lower if row == LOWER else core.upper)[column])
        values, rows, columns = core.entries
        return float(values[(rows == row) & (columns == column)].sum())

    def _changes(self, words: list[str], line: int) -> Changes:
        core = self._core
        if len(words) == 4 and words[0] in _BOUNDS:
            column = core.column(words[2], line)
            given = [((row, column), words[3]) for row in _BOUNDS[words[0]]]
        else:
            name, sets = words[0], core.set_names
            if name in core.columns and name != sets.get("RHS"):
                column = core.columns[name]
            elif name == sets.get("RANGES"):
                column = WIDTH
            elif name == sets.get("RHS", name) or name.upper().startswith("RHS"):
                column = SIDE
            else:
                raise Fault(line, f"'{name}' is neither a column nor the core's right-hand side")
            given = [((core.row(row, line), column), word) for row, word in pairs(words[1:], line)]
        changes = {element: finite(word, line) for element, word in given}
        for (row, column), value in changes.items():
            if (
                row >= 0
                and column >= 0
                and self._stages.of_column[column] > self._stages.of((row, column))
            ):
                raise Fault(line, "this column is of a later period than the row")
            if self._operation != "REPLACE":
                base = self.value_in_core((row, column))
                changes[row, column] = base + value if self._operation == "ADD" else base * value
        return changes

    def _independent(self, section: Section) -> None:
        for line, words in section.cards():
            size = 4 if words[0] in _BOUNDS and words[0] not in self._core.columns else 3
            if len(words) - size not in (1, 2):
                raise Fault(line, "a column, a row, a value, a period and a probability are due")
            changes = self._changes(words[:size], line)
            element = next(iter(changes))
            named = len(words) - size == 2
            stage = self._stages.meant(words[size], line) if named else self._stages.of(element)
            self._check_known(changes, stage, line)
            factor = self._factors.setdefault(element, _Factor(stage, line, []))
            factor.outcomes.append((_probability(words[-1], line), changes))

    def _blocks(self, section: Section) -> None:
        """A block's later outcomes list only what differs from its first."""
        factor = None
        for line, words in section.cards():
            if words[0] == "BL" and len(words) == 4:
                stage = self._stages.meant(words[2], line)
                factor = self._factors.setdefault(words[1], _Factor(stage, line, []))
                first = factor.outcomes[0][1] if factor.outcomes else {}
                factor.outcomes.append((_probability(words[3], line), dict(first)))
            elif factor is None:
                raise Fault(line, "BL, a block's name, its period and a probability come first")
            else:
                self._check_known(changes := self._changes(words, line), factor.stage, line)
                factor.outcomes[-1][1].update(changes)

    def _check_known(self, changes: Changes, stage: int, line: int) -> None:
        if not stage or any(self._stages.of(element) < stage for element in changes):
            raise Fault(line, "this value is needed in a period before it becomes known")

    def _multiply_factors(self) -> None:
        count = 1
        for factor in self._factors.values():
            _check_total(sum(probability for probability, _ in factor.outcomes), factor.line)
            if (count := count * len(factor.outcomes)) > MAX_SCENARIOS:
                total = sum(math.log10(len(each.outcomes)) for each in self._factors.values())
                raise Fault(factor.line, _too_many(f"about 1e{total:.0f}"))
        self.nodes[0] = [Node(0, 1.0, ())]
        for stage in range(1, len(self.nodes)):
            nodes = [node._replace(parent=k) for k, node in enumerate(self.nodes[stage - 1])]
            for factor in (each for each in self._factors.values() if each.stage == stage):
                nodes = [
                    Node(node.parent, node.probability * probability, (*node.changes, changes))
                    for node in nodes
                    for probability, changes in factor.outcomes
                ]
            self.nodes[stage] = nodes

    def _paths(self, section: Section) -> None:
        """A scenario is its parent until it branches off, and lists only what differs from that."""
        own: Changes | None = None
        branch, core_path = 0, list[int]()
        for line, words in section.cards():
            if words[0] == "SC" and len(words) == 5:
                if len(self._scenarios) >= MAX_SCENARIOS or words[1] in self._scenarios:
                    raise Fault(
                        line,
                        _too_many("more")
                        if words[1] not in self._scenarios
                        else f"scenario '{words[1]}' is given twice",
                    )
                stage = self._stages.meant(words[4], line)
                # The first scenario may also state the first stage, which all others share.
                branch = max(stage, 1) if self._scenarios or stage > 1 else 0
                own = self._branch_off(words, stage, core_path, line)
            elif own is None:
                raise Fault(line, "SC, a name, a parent, a probability and a period come first")
            else:
                for element, value in self._changes(words, line).items():
                    if self._stages.of(element) < branch and value != own.get(
                        element, self.value_in_core(element)
                    ):
                        raise Fault(line, "this value is of a period before the scenario branches")
                    own[element] = value
        _check_total(sum(node.probability for node in self.nodes[-1]), section.line)
        self.nodes[0] = [node._replace(probability=1.0) for node in self.nodes[0]]

    def _branch_off(
        self, words: list[str], branch: int, core_path: list[int], line: int
    ) -> Changes:
        name, parent, probability = words[1], words[2].strip("'"), _probability(words[3], line)
        if parent not in self._scenarios and parent.upper() != "ROOT":
            raise Fault(line, f"the parent '{parent}' is not ROOT or an earlier scenario")
        shared, inherited = self._scenarios.get(parent, (core_path, {}))
        own, path = dict(inherited), list[int]()
        for stage, nodes in enumerate(self.nodes):
            if stage == 0 and nodes:
                path.append(0)
            elif stage < min(branch, len(shared)):
                path.append(shared[stage])
            else:
                is_own = stage >= branch or stage == 0
                nodes.append(Node(path[-1] if path else 0, 0.0, (own,) * is_own))
                path.append(len(nodes) - 1)
            if shared is core_path and stage == len(core_path) < branch:
                core_path.append(path[-1])
            node = nodes[path[-1]]
            nodes[path[-1]] = node._replace(probability=node.probability + probability)
        self._scenarios[name] = path, own
        return own


def _ending(period: str) -> int | str:
    """Its number, or else its name in any case."""
    digits = period[len(period.rstrip("0123456789")) :]
    return int(digits) if digits else period.casefold()


def _probability(word: str, line: int) -> float:
    if not 0 <= (value := finite(word, line)) <= 1:
        raise Fault(line, f"the probability {word} is not between 0 and 1")
    return value


def _check_total(total: float, line: int) -> None:
    if abs(total - 1) > _ROUNDED:
        raise Fault(line, f"the probabilities from here on add up to {total:g}, and not to 1")


def _too_many(count: str) -> str:
    return f"the limit is {MAX_SCENARIOS:,} scenarios, and there are {count}. Draw a sample"
