"""The sections and lines of a file in the style of MPS."""

import logging
import re
from collections.abc import Callable, Collection, Iterator
from itertools import pairwise
from typing import NamedTuple

from pyomo_bundle.cli.formats.text import Fault

logger = logging.getLogger("pyomo_bundle")

Split = Callable[[str], list[str]]

_UNINDENTED = re.compile(r"\n([^\s*].*)")
_FIXED_FIELDS = (1, 3), (4, 12), (14, 22), (24, 36), (39, 47), (49, 61)
_WITH_TEXT = (
    "NAME",
    "TIME",
    "PERIODS",
    "STOCH",
    "INDEP",
    "BLOCKS",
    "SCENARIOS",
)  # on the header's own line


class Section(NamedTuple):
    name: str
    words: list[str]  # after the name
    line: int
    body: str

    def cards(self, split: Split = str.split) -> Iterator[tuple[int, list[str]]]:
        """The number and the words of each line that is no comment."""
        for line, text in enumerate(self.body.split("\n"), self.line):
            if (words := split(text)) and text[0] != "*":
                yield line, words


def sections(text: str, known: Collection[str]) -> list[Section]:
    """Those before ENDATA. Free format need not indent data, whose names may be keywords."""
    text, line, place = "\n" + text, 0, 0
    heads: list[tuple[list[str], int, re.Match[str]]] = []
    for match in _UNINDENTED.finditer(text):
        name, *words = match[1].split()
        name, is_new = name.upper(), all(head[0][0] != name.upper() for head in heads)
        has_text = name in _WITH_TEXT and (not heads or (name != "NAME" and "RHS" not in known))
        is_header = name in known and (not words or has_text or (len(words) == 1 and is_new))
        is_unknown = not words and not (heads and heads[-1][0][0].startswith("OBJ"))
        if is_header or is_unknown or not heads or name in ("QCMATRIX", "CSECTION", "ENDATA"):
            line, place = line + text.count("\n", place, match.start(1)), match.start(1)
            if name not in known and name != "ENDATA":
                raise Fault(line, f"'{match[1].split()[0][:40]}' is no section of this format")
            heads.append(([name, *words], line, match))
            if name == "ENDATA" and not words:
                break
            if name == "ENDATA":
                heads.pop()
    else:
        raise Fault(text.rstrip().count("\n") or 1, "there is no ENDATA. The file may be cut short")
    before = Section("", [], 0, text[: heads[0][2].start()])
    for line, _ in before.cards():
        raise Fault(line, "a section's name has to come first, at the start of its line")
    for line, _ in Section("", [], heads[-1][1], text[heads[-1][2].end() :]).cards():
        if re.search(r"(?m)^Q[A-Z]+\b", text[heads[-1][2].end() :]):
            raise Fault(line, "a quadratic part follows ENDATA. Move it before that")
        logger.warning("pyomo-bundle: the text after ENDATA, from line %d, is not read.", line)
        break
    return [
        Section(words[0], words[1:], line, text[match.end() : following.start()])
        for (words, line, match), (_, _, following) in pairwise(heads)
    ]


def fixed_fields(text: str) -> list[str]:
    """In fixed format, names may hold spaces."""
    if text[:1] != "*" and any(text[a:b].strip() for (_, a), (b, _) in pairwise(_FIXED_FIELDS)):
        raise Fault(0, "it is not in fixed format")
    return [word for a, b in _FIXED_FIELDS if (word := text[a:b].strip())]


def pairs(words: list[str], line: int) -> Iterator[tuple[str, str]]:
    if len(words) not in (2, 4):
        raise Fault(line, "one or two pairs of a row and a number are expected here")
    return zip(words[::2], words[1::2], strict=True)
