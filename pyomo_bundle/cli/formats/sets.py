"""The sections of special ordered sets, in LP and MPS files."""

import re
from collections.abc import Callable

from pyomo_bundle.cli.formats import cards, lp_sections
from pyomo_bundle.cli.formats.contents import OrderedSet
from pyomo_bundle.cli.formats.text import Fault, finite

_LP_PART = re.compile(
    r"\s*(?:(?:[^\s:]+\s*:\s*)?[Ss](?P<level>[12])\s*::|(?P<name>[^\s:]+)\s*:\s*(?P<weight>[^\s:]+))"
)

Column = Callable[[str, int], int]  # of a name, on this line


def read_lp_sets(section: lp_sections.Section, column: Column) -> list[OrderedSet]:
    sets: list[OrderedSet] = []
    body, place, line = section.body.rstrip(), 0, section.line
    while place < len(body):
        part = _LP_PART.match(body, place)
        end = part.end() if part else len(body) - len(body[place:].lstrip())
        line, place = line + body.count("\n", place, end), end
        if part is None or not (part["level"] or sets):
            raise Fault(
                line, "a special ordered set is written as 'name: S1:: x:1 y:2', or with S2"
            )
        if part["level"]:
            sets.append(OrderedSet(int(part["level"]), {}))
        else:
            _add(sets[-1], column(part["name"], line), finite(part["weight"], line), line)
    return sets


def read_mps_sets(
    section: cards.Section, split: cards.Split, columns: dict[str, int]
) -> list[OrderedSet]:
    """A member's line ends with its column and weight, and may begin with the set's name."""
    sets: list[OrderedSet] = []
    for line, words in section.cards(split):
        if words[-1] not in columns and ":" in words[-1]:
            words = words[:-1] + words[-1].rsplit(":", 1)
        is_member = bool(sets) and len(words) in (2, 3) and words[-2] in columns
        if words[0].upper() in ("S1", "S2") and not is_member:
            sets.append(OrderedSet(int(words[0][1]), {}))
        elif is_member:
            _add(sets[-1], columns[words[-2]], finite(words[-1], line), line)
        else:
            raise Fault(line, "S1 or S2 is due here, or after that a listed column and its weight")
    return sets


def _add(found: OrderedSet, column: int, weight: float, line: int) -> None:
    if column in found.weights:
        raise Fault(line, "this variable is in its special ordered set twice")
    found.weights[column] = weight
