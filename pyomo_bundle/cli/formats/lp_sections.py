"""The sections of an LP file. Keywords are not reserved, so the context tells them from names."""

import re
from collections.abc import Container, Iterator
from typing import NamedTuple

from pyomo_bundle.cli.formats.text import Fault

_KEYWORDS = {
    "minimize": r"minimi[sz]e|minimum|min",
    "maximize": r"maximi[sz]e|maximum|max",
    "rows": r"subject\s+to|such\s+that|s\.t\.|st\.?",
    "more_rows": r"lazy\s+constraints(?:[ \t]+\d(?=[ \t]*$))?|user\s+cuts",
    "unsupported": r"general\s+constraints?|gencons|genc|g\.c\.|pwlobj|pwl|scenario",
    "bounds": r"bounds?",
    "general": r"generals?|gen|integers?",
    "binary": r"binary|binaries|bin",
    "semi": r"semi-continuous|semi-integer|semis?",
    "sos": r"sos",
    "end": r"end",
}
_ANY = "|".join(f"(?P<{kind}>{words})" for kind, words in _KEYWORDS.items())
_HEADER = re.compile(rf"(?im)\n(?P<indent>[ \t]*)(?=[a-z])(?:{_ANY})(?!\S)")
_AS_A_NAME = re.compile(r"(?i)[ \t]*(?:[-+*^<>=:]|free(?!\S))")
_LISTS = "general", "binary"


class Section(NamedTuple):
    kind: str
    line: int
    body: str


def sections(text: str, columns: Container[str]) -> Iterator[Section]:
    """The caller adds each section's variables to `columns` before it asks for the next."""
    text = "\n" + re.sub(r"\\.*", "", text).rstrip()
    found = _HEADER.finditer(text)
    first, others = next(found, None), list(found)
    if first is None or text[: first.start()].strip() or "imize" not in str(first.lastgroup):
        line = text.count("\n", 0, len(text) - len(text.lstrip()))
        raise Fault(line or 1, "an LP file begins with Minimize or Maximize")
    if not others or others[-1].lastgroup != "end" or others[-1].end() < len(text):
        raise Fault(text.count("\n"), "the last line is not End. The file may be cut short")
    current, line = first, text.count("\n", 0, first.end())
    for match in others:
        if match is others[-1] or _is_header(match, current, first, columns):
            yield Section(str(current.lastgroup), line, text[current.end() : match.start()])
            current, line = match, line + text.count("\n", current.end(), match.end())


def _is_header(
    match: re.Match[str], current: re.Match[str], first: re.Match[str], columns: Container[str]
) -> bool:
    text, kind, word = match.string, str(match.lastgroup), match[0].strip()
    before = text[max(current.end(), match.start() - 200) : match.start()].rstrip()[-1:]
    is_indented = len(match["indent"]) > len(first["indent"])
    if len(word.split()) > 1:
        return True
    if kind == "rows":
        return (
            current is first
            and not (before and before in "+-*[")
            and not (is_indented and _AS_A_NAME.match(text, match.end()))
        )
    if _AS_A_NAME.match(text, match.end()) or (before and before in "+-*[<>="):
        return False
    if "imize" in kind or kind == "end":
        return False
    if word not in columns:
        return not (is_indented and before == ":")
    if (
        current.lastgroup in _LISTS
        and not is_indented
        and not text[current.end() :].lstrip("\n")[:1].isspace()
    ):
        line = text.count("\n", 0, match.end())
        raise Fault(line, f"'{word}' may be a variable or a keyword here. Rename the variable")
    return not is_indented
