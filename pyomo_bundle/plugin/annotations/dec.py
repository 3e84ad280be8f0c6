"""GCG's .dec files, which list the rows of each block and the coupling ones."""

import difflib
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pyomo.core.expr import identify_variables

from pyomo_bundle.plugin.files import decoded, replaced_atomically

# Each keyword, and whether a number follows it.
_KEYWORDS = {
    **dict.fromkeys(("PRESOLVED", "CONSDEFAULTMASTER", "NBLOCKS"), True),
    **dict.fromkeys(("BLOCK", "BLOCKCONS", "BLOCKCONSS", "BLOCKVAR", "BLOCKVARS"), True),
    **dict.fromkeys(("MASTERCONS", "MASTERCONSS", "MASTERVAR", "MASTERVARS"), False),
    **dict.fromkeys(("LINKINGVAR", "LINKINGVARS"), False),
}
_COMMENTS = ("\\", "#", "*", "//", "%")


@dataclass(eq=False)
class Dec:
    blocks: dict[int, list[Any]] = field(default_factory=dict)
    coupling: list[Any] = field(default_factory=list)
    linking: list[Any] = field(default_factory=list)

    @property
    def keywords(self) -> dict[str, Any]:
        """Of `decompose`. A master row in linking variables alone can stay whole in each block."""
        blocks = [rows for _, rows in sorted(self.blocks.items()) if rows]
        users = Counter(key for rows in blocks for key in _variables_in(rows))
        shared = {key for key, count in users.items() if count > 1} | set(map(id, self.linking))
        coupling = [row for row in self.coupling if not (shared and _variables_in([row]) <= shared)]
        return {"blocks": blocks, "coupling": coupling, "linking": self.linking or None}


def _variables_in(rows: list[Any]) -> set[int]:
    return {id(x) for row in rows for x in identify_variables(row.body, include_fixed=False)}


def write_dec(path: Any, blocks: Sequence[Iterable[str]], coupling: Iterable[str]) -> None:
    lines = ["PRESOLVED", "0", "NBLOCKS", str(len(blocks))]
    for number, names in enumerate(blocks, 1):
        lines += [f"BLOCK {number}", *names]
    with replaced_atomically(Path(path)) as file:
        file.write("".join(f"{line}\n" for line in (*lines, "MASTERCONSS", *coupling)).encode())


def read_dec(path: Any, rows: Mapping[str, Any], columns: Mapping[str, Any]) -> Dec:
    """Rows and columns are given by their names, of which each may have several."""
    try:
        text = decoded(Path(path).read_bytes())
    except OSError as error:
        raise ValueError(f"'{path}' cannot be read: {error.strerror}.") from None
    return _Reader(path, rows, columns).read(text)


class _Reader:
    def __init__(self, path: Any, rows: Mapping[str, Any], columns: Mapping[str, Any]) -> None:
        self._path, self._names = path, {"row": rows, "variable": columns}
        self._folded: dict[str, dict[str, Any]] = {}
        self._dec, self._line = Dec(), 0
        self._settings: dict[str, int] = {}
        self._section: tuple[str, list[Any]] | None = None
        self._listed: dict[int, tuple[int, str, list[Any]]] = {}  # rows: line, name, section

    def read(self, text: str) -> Dec:
        words = self._words(text)
        for word in words:
            keyword = word.upper()
            if keyword not in _KEYWORDS or (word != keyword and self._is_name(word)):
                self._list(word)
            else:
                self._open(keyword, self._number(keyword, words) if _KEYWORDS[keyword] else 0)
        dec, declared = self._dec, self._settings.get("NBLOCKS", len(self._dec.blocks))
        if not any(dec.blocks.values()):
            raise ValueError(f"'{self._path}' lists no block. Begin each with a line 'BLOCK 1'.")
        if declared != len(dec.blocks):
            raise self._error(
                f"the file ends after {len(dec.blocks)} blocks, but NBLOCKS is {declared}. "
                "It may be cut short"
            )
        if self._settings.get("CONSDEFAULTMASTER", 1):
            unlisted = {id(r): r for r in self._names["row"].values() if id(r) not in self._listed}
            dec.coupling += unlisted.values()
        return dec

    def _words(self, text: str) -> Iterator[str]:
        for number, line in enumerate(text.split("\n"), 1):
            for word in line.split():
                if word.startswith(_COMMENTS) and not self._is_name(word):
                    break
                self._line = number
                yield word

    def _is_name(self, word: str) -> bool:
        return self._section is not None and word in self._names[self._section[0]]

    def _number(self, keyword: str, words: Iterator[str]) -> int:
        if not (word := next(words, "")).isdecimal():
            raise self._error(f"a whole number must follow {keyword}, not '{word}'")
        return int(word)

    def _open(self, keyword: str, number: int) -> None:
        if "VAR" in keyword:  # the rows tell which variables are a block's or the master's
            self._section = "variable", self._dec.linking if "LINKING" in keyword else []
        elif keyword.startswith("MASTER"):
            self._section = "row", self._dec.coupling
        elif keyword.startswith("BLOCK"):
            if number > (declared := self._settings.get("NBLOCKS", number)):
                raise self._error(f"there is no block {number}, as NBLOCKS is {declared}")
            self._section = "row", self._dec.blocks.setdefault(number, [])
        else:
            self._settings[keyword], self._section = number, None

    def _list(self, name: str) -> None:
        if self._section is None:
            raise self._error(f"'{name:.60}' stands before any BLOCK or MASTERCONSS")
        kind, section = self._section
        member = self._find(kind, name)
        if kind == "row" and (earlier := self._listed.get(id(member))):
            if earlier[2] is section and earlier[1].casefold() != name.casefold():
                return  # Pyomo writes a ranged constraint as two rows
            raise self._error(f"row '{name}' is listed already in line {earlier[0]}. Keep one")
        self._listed[id(member)] = self._line, name, section
        section.append(member)

    def _find(self, kind: str, name: str) -> Any:
        names = self._names[kind]
        if name in names:
            return names[name]
        if kind not in self._folded:
            folded = self._folded[kind] = {}
            for known, member in names.items():
                is_unique = folded.get(known.casefold(), member) is member
                folded[known.casefold()] = member if is_unique else None
        if (member := self._folded[kind].get(name.casefold())) is not None:
            return member
        nearest = difflib.get_close_matches(name, [*names][:20_000], n=1)
        mend = (
            f"The nearest name is '{nearest[0]}'"
            if nearest
            else "Check that the files belong together"
        )
        if self._settings.get("PRESOLVED"):
            mend = "The file is for a presolved model: write one for the original"
        raise self._error(f"the model has no {kind} '{name:.80}'. {mend}")

    def _error(self, text: str) -> ValueError:
        return ValueError(f"'{self._path}', line {self._line}: {text}.")
