"""The log that `tee` and `logfile` ask for."""

import logging
import math
from collections.abc import Sequence
from typing import TextIO

from pyomo_bundle import __version__
from pyomo_bundle.nonsmooth.history import Record
from pyomo_bundle.structure.problem import Problem

logger = logging.getLogger("pyomo_bundle")

NO_STRUCTURE = "Found no usable structure, solving with HiGHS."
# Rows thin out as a solve goes on: the next is due after this share of the time so far.
PAUSE_SHARE, SHORTEST_PAUSE, LONGEST_PAUSE = 0.25, 0.5, 30.0
_ROW = "{:>8} {:>17} {:>17} {:>10} {:>9}"


class Log:
    """Takes its numbers in the user's sense."""

    def __init__(self, streams: Sequence[TextIO]) -> None:
        self._streams = streams
        self._lines: list[str] = []
        self._shown: Record | None = None
        self._held: Record | None = None

    @property
    def enabled(self) -> bool:
        return bool(self._streams)

    @property
    def text(self) -> str:
        return "".join(self._lines)

    def write(self, text: str) -> None:
        if self.enabled:
            self._lines.append(text + "\n")
        for stream in self._streams:
            try:
                _print(text + "\n", stream)
            except BrokenPipeError:
                raise
            except (OSError, ValueError) as error:  # a full disk, or a stream that is closed
                self._streams = [other for other in self._streams if other is not stream]
                logger.warning("pyomo-bundle: the log cannot be written: %s", error)

    def header(self, problem: Problem) -> None:
        self.write(
            f"pyomo-bundle {__version__}: {problem.num_rows:,} constraints, "
            f"{problem.num_columns:,} variables ({problem.integer.sum():,} integer), "
            f"{problem.matrix.nnz:,} nonzeros"
        )

    def stage(self, title: str) -> None:
        """Another solve begins, with a table of its own."""
        if self._held is not None:
            self._show(self._held)
        self._shown = None
        self.write(title)

    def no_structure(self) -> None:
        (self.write if self.enabled else logger.info)(NO_STRUCTURE)

    def progress(self, record: Record) -> None:
        if self._shown is None:
            self.write(_ROW.format("calls", "bound", "incumbent", "gap", "seconds"))
        elif not _is_due(record, self._shown):
            self._held = record
            return
        self._show(record)

    def finish(self, verdict: str, last: Record) -> None:
        if self._held is not None:
            self._show(self._held)
        self.write(
            f"{verdict} Bound {_value(last.bound)}, solution {_value(last.incumbent)}, "
            f"gap {_gap(last)}, {last.oracle_calls} oracle calls, {last.seconds:.2f} s."
        )
        self._streams = ()  # a thread that was left behind says no more

    def _show(self, record: Record) -> None:
        self._shown, self._held = record, None
        bound, incumbent = _value(record.bound), _value(record.incumbent)
        seconds = f"{record.seconds:.2f}"
        self.write(_ROW.format(record.oracle_calls, bound, incumbent, _gap(record), seconds))


def _print(text: str, stream: TextIO) -> None:
    try:
        stream.write(text)
    except UnicodeEncodeError:
        stream.write(text.encode("ascii", "backslashreplace").decode())
    stream.flush()


def _is_due(record: Record, shown: Record) -> bool:
    if shown.incumbent is None and record.incumbent is not None:
        return True
    pause = min(max(PAUSE_SHARE * shown.seconds, SHORTEST_PAUSE), LONGEST_PAUSE)
    return record.seconds - shown.seconds >= pause


def _value(number: float | None) -> str:
    return "-" if number is None or not math.isfinite(number) else f"{number:.10g}"


def _gap(record: Record) -> str:
    if record.incumbent is None or not math.isfinite(record.bound):
        return "-"
    difference = abs(record.incumbent - record.bound)
    if record.incumbent == 0:
        return "-" if difference else f"{0:.3%}"
    return f"{difference / abs(record.incumbent):.3%}"
