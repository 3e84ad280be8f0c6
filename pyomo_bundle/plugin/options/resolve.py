"""The options of one solve: gathered from wherever they were given, and validated once."""

# ruff: noqa: RUF009 (`setting` returns a dataclass field)

import difflib
import shlex
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, fields
from typing import Any

from pyomo_bundle.control import checks as accept
from pyomo_bundle.control.settings import Settings, setting
from pyomo_bundle.plugin.options import highs_options
from pyomo_bundle.plugin.pyomo_versions import TextIO_or_Logger


def _streams(value: Any) -> list[Any]:
    try:
        streams = TextIO_or_Logger(bool(value) if isinstance(value, int) else value)
        return [stream for stream in streams if stream is not None]  # there may be no console
    except ValueError:
        raise accept.Expected("True, False, a text stream, a logger, or a list of these") from None


def _objectives(value: Any) -> tuple[Any, ...]:
    is_list = isinstance(value, list | tuple)
    are_single = is_list and all(hasattr(each, "sense") and hasattr(each, "expr") for each in value)
    if are_single and len(set(map(id, value))) == len(value):
        return tuple(value)
    raise accept.Expected("a list of different, single Objectives, such as [model.cost, model.co2]")


@dataclass(frozen=True, eq=False)
class Options(Settings):
    """The settings, and the options that concern Pyomo's side of the solve."""

    callback: Callable[[Any], Any] | None = setting(
        None, accept.function, "Called with each history record; a true return stops the solve."
    )
    checkpoint: Any = setting(None, accept.path, "A file to save to and resume from.")
    warmstart: bool = setting(False, accept.flag, "Try the model's values as a first solution.")
    solve_relaxation: bool = setting(False, accept.flag, "Treat integer variables as continuous.")
    objectives: tuple[Any, ...] = setting((), _objectives, "Objectives to optimise in this order.")
    objective_tolerances: Any = setting(
        0, accept.tolerances, "How much worse than its best each earlier objective may get."
    )
    num_solutions: int = setting(1, accept.whole(1), "The most solutions to return.")
    fixed_duals: bool = setting(False, accept.flag, "Give a MIP the duals of its fixed LP.")
    tee: list[Any] = setting([], _streams, "Where to print the log.")
    logfile: Any = setting(None, accept.path, "A file to write the log to.")
    load_solutions: bool = setting(True, accept.flag, "Load the solution into the model.")
    suffixes: frozenset[str] = setting(frozenset(), accept.suffix_names, "Suffixes to return.")
    raise_exception_on_nonoptimal_result: bool = setting(
        True, accept.flag, "Raise if the target is not reached."
    )
    report_timing: bool = setting(False, accept.flag, "Print the seconds of each phase.")
    timer: Any = setting(None, accept.timer, "A timer to record the call in.")


FIELDS = {option.name: option for option in fields(Options)}

_ALIASES = {
    "mip_rel_gap": "rel_gap",
    "mipgap": "rel_gap",
    "mip_gap": "rel_gap",
    "mip_abs_gap": "abs_gap",
    "timelimit": "time_limit",
    "log_file": "logfile",
    "load_solution": "load_solutions",
    "stream_solver": "tee",
}
_GROUPS = ("options_string", "solver_options", "options")
# These concern files, model updates and console output of other solvers.
_WITHOUT_EFFECT = {
    "auto_updates",
    "executable",
    "file_determinism",
    "io_options",
    "keepfiles",
    "log_to_console",
    "output_flag",
    "solnfile",
    "solver_io",
    "symbolic_solver_labels",
    "working_dir",
    "writer_config",
}


def resolve(*layers: Mapping[str, Any]) -> Options:
    """Later layers override earlier ones, and None leaves an option as it was."""
    ours: dict[str, Any] = {}
    for_highs: dict[str, Any] = {}
    for layer in layers:
        for given, value in _flatten(layer):
            name = _ALIASES.get(given, given)
            if value is None or name in _WITHOUT_EFFECT:
                continue
            if name in FIELDS:
                ours[name] = _checked(name, given, value)
            elif isinstance(name, str) and highs_options.exists(name):
                for_highs[name] = highs_options.checked(name, value)
            else:
                raise ValueError(f"Unknown option {name!r}. {_suggestion(str(name))}")
    return Options(**ours, highs_options=for_highs)


def as_mapping(options: Any) -> Mapping[str, Any]:
    """Options that were given as a mapping, or as text such as "mipgap=0.01 threads=2"."""
    if isinstance(options, Mapping):
        return options
    if not isinstance(options, str):
        raise TypeError(f"Options must be a dict or text like 'mipgap=0.01', not {options!r}.")
    # A shell or a configuration file may have left its quotes around the whole text.
    quoted = len(options) > 1 and options[0] == options[-1] and options[0] in "'\""
    words = shlex.shlex(options[1:-1] if quoted else options, posix=True)
    words.whitespace_split, words.commenters, words.escape = True, "", ""  # paths have backslashes
    pairs = [word.partition("=") for word in words]
    for name, equals, _ in pairs:
        if not equals:
            raise ValueError(f"Option '{name}' has no value. Write {name}=value, with no spaces.")
    return {name: value for name, _, value in pairs}


def _flatten(layer: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    """The entries of nested groups come first, so that a direct entry overrides them."""
    if layer.get("highs_options") is not None:
        yield from _checked("highs_options", "highs_options", layer["highs_options"]).items()
    for group in _GROUPS:
        if layer.get(group) is not None:
            yield from _flatten(as_mapping(layer[group]))
    yield from (item for item in layer.items() if item[0] not in (*_GROUPS, "highs_options"))


def _checked(name: str, given: str, value: Any) -> Any:
    try:
        return FIELDS[name].metadata["check"](value)
    except accept.Expected as expected:
        raise ValueError(f"Option '{given}' must be {expected}, not {value!r}.") from None


def _suggestion(name: str) -> str:
    known = [*FIELDS, *_ALIASES, *highs_options.names()]
    for nearest in difflib.get_close_matches(name.lower(), known, n=1):
        return f"Did you mean '{nearest}'?"
    return f"The options are {', '.join(FIELDS)}, and those of HiGHS."
