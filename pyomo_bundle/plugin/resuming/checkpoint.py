"""A solve's memory in a file: a NumPy .npz archive of plain arrays, which the manual lists."""

import hashlib
import logging
import os
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from pyomo_bundle.control.memory import Memory, StoredCuts, WarmStart
from pyomo_bundle.plugin.files import is_stream, replaced_atomically
from pyomo_bundle.plugin.reading.compile import CompiledModel
from pyomo_bundle.structure.partition import MASTER_ONLY, SHARED, Partition

logger = logging.getLogger("pyomo_bundle")

FORMAT = 1
MARK = "pyomo_bundle_checkpoint"
MAX_PACKING = 20  # we write it unpacked, but a user may have packed it again
_REAL = {"solution", "plan", "multipliers", "weights", "scaling", "share"}
_MEND = "It was left as it is. Delete it to start afresh, or give checkpoint= another path."


class Checkpoint:
    def __init__(self, path: Any, compiled: CompiledModel) -> None:
        self._path, self._problem = Path(path), compiled.problem
        self._model = _fingerprint(compiled)

    def load(self) -> Memory | None:
        """None if it holds nothing yet. A file that does not exist is made."""
        path = self._path
        if is_stream(path):
            raise ValueError(f"Checkpoint '{path}' is a pipe or a device. Name a plain file.")
        try:
            with path.open("rb") as file:
                memory = self._read(file)
            return None if memory.partition is None and memory.solution is None else memory
        except FileNotFoundError:
            pass
        except OSError as error:
            raise ValueError(f"Checkpoint '{path}' cannot be read: {error.strerror}.") from None
        try:
            self._write(Memory())
        except OSError as error:
            raise ValueError(
                f"Checkpoint '{path}' cannot be written: {error.strerror}. "
                "Choose a folder that exists and is writable."
            ) from None
        return None

    def save(self, memory: Memory) -> None:
        """A full disk must not end the solve."""
        try:
            self._write(memory)
        except OSError as error:
            logger.warning("pyomo-bundle: checkpoint '%s' was not updated: %s", self._path, error)

    def _write(self, memory: Memory) -> None:
        arrays: dict[str, Any] = {MARK: FORMAT, "model": self._model}
        vectors = {"solution": memory.solution, "plan": memory.plan}
        arrays |= {name: x for name, x in vectors.items() if x is not None}
        if (partition := memory.partition) is not None:
            arrays |= {"row_block": partition.row_block, "column_block": partition.column_block}
        if (dual := memory.dual) is not None:
            points = dual.points
            arrays |= {"multipliers": dual.multipliers, "weights": dual.weights}
            arrays |= {"scaling": dual.scaling, "owner": dual.owner, "share": dual.share}
            arrays |= {"is_ray": dual.is_ray, "point_width": points.shape[1]}
            arrays |= {"point_starts": points.indptr, "point_columns": points.indices}
            arrays["point_values"] = points.data
        if (cuts := memory.cuts) is not None:
            arrays |= {"cut_starts": cuts.duals.indptr, "cut_rows": cuts.duals.indices}
            arrays |= {"cut_duals": cuts.duals.data, "cut_width": cuts.duals.shape[1]}
            arrays |= {"cut_owner": cuts.owner, "penalty": cuts.penalty}
        with replaced_atomically(self._path) as file:
            np.savez(file, **arrays)

    def _read(self, file: Any) -> Memory:
        subject = f"Checkpoint '{self._path}'"
        try:
            arrays = dict(_arrays(file))
            version = int(arrays[MARK])
            same_model = version == FORMAT and str(arrays["model"]) == self._model
            if same_model:
                return self._memory(arrays)
        except Exception:  # zipfile and NumPy raise all sorts at a damaged file
            raise ValueError(f"{subject} is cut short, damaged or no checkpoint. {_MEND}") from None
        if version != FORMAT:
            raise ValueError(
                f"{subject} has format {version}, and this pyomo-bundle reads format {FORMAT}. "
                f"Upgrade pyomo-bundle to go on from it. {_MEND}"
            )
        raise ValueError(
            f"{subject} belongs to another model: its data, or the order of its constraints or "
            f"variables, differ. {_MEND}"
        )

    def _memory(self, arrays: dict[str, np.ndarray]) -> Memory:
        """Compiled kernels will index by these arrays, so they are checked first."""
        matrix, partition, dual = self._problem.matrix, None, None
        if "weights" in arrays:  # release b1d2027 could store an infinite precision
            arrays["weights"] = arrays["weights"][~np.isposinf(arrays["weights"][:, 0])]
        _require(all(np.isfinite(a).all() for name, a in arrays.items() if name != "model"))
        _require(all(arrays[name].dtype == float for name in arrays.keys() & _REAL))
        solution, plan = arrays.get("solution"), arrays.get("plan")
        _require(all(x is None or x.shape == matrix.shape[1:] for x in (solution, plan)))
        if "row_block" in arrays:
            rows, columns = (
                arrays[name].astype(np.int64) for name in ("row_block", "column_block")
            )
            _require(rows.shape + columns.shape == matrix.shape)
            partition = Partition(rows, columns)
            _require(min(rows.min(initial=0), columns.min(initial=0)) >= min(MASTER_ONLY, SHARED))
            _require(partition.num_blocks <= sum(matrix.shape) and partition.separates(matrix))
        if "multipliers" in arrays:
            owner, weights = arrays["owner"].astype(np.int64), arrays["weights"]
            parts = arrays["point_values"], arrays["point_columns"], arrays["point_starts"]
            points = sparse.csr_array(parts, (len(owner), int(arrays["point_width"])), float)
            points.check_format(full_check=True)
            multipliers, scaling = arrays["multipliers"], arrays["scaling"]
            share, is_ray = arrays["share"], arrays["is_ray"].astype(bool)
            _require(
                partition is not None and np.all((owner >= 0) & (owner < partition.num_blocks))
            )
            _require(owner.shape == share.shape == is_ray.shape and np.all(share >= 0))
            _require(multipliers.ndim == 1 and multipliers.shape == scaling.shape)
            _require(weights[0].shape == (2,) and weights[:, 1].min() > 0 and np.all(scaling >= 0))
            dual = WarmStart(multipliers, weights, scaling, points, owner, share, is_ray)
        cuts = None
        if "cut_owner" in arrays:
            owner = arrays["cut_owner"].astype(np.int64)
            parts = arrays["cut_duals"], arrays["cut_rows"], arrays["cut_starts"]
            duals = sparse.csr_array(parts, (len(owner), int(arrays["cut_width"])), float)
            duals.check_format(full_check=True)
            _require(owner.ndim == 1 and np.all(owner >= 0))
            cuts = StoredCuts(duals, owner, float(arrays["penalty"]))
        return Memory(partition, solution, dual, plan, cuts=cuts)


def _arrays(file: Any) -> Iterator[tuple[str, np.ndarray]]:
    """No size that the file states is believed beyond the file's own."""
    room = MAX_PACKING * file.seek(0, os.SEEK_END) + 2**24
    with zipfile.ZipFile(file) as archive:
        for member in archive.infolist():
            _require(member.compress_type in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED))
            _require((room := room - member.file_size) >= 0)
            with archive.open(member) as stream:
                version = np.lib.format.read_magic(stream)
                _require(version == (1, 0))
                shape, by_column, kind = np.lib.format.read_array_header_1_0(stream)
                name, data = member.filename.removesuffix(".npy"), stream.read(member.file_size)
            _require(kind.kind in "biufU" and kind.itemsize)
            array = np.frombuffer(data, kind).reshape(shape, order="F" if by_column else "C")
            yield (
                name,
                array.astype(float if kind.kind == "f" else kind.newbyteorder("="), order="C"),
            )


def _require(condition: Any) -> None:
    if not condition:
        raise ValueError


def _fingerprint(compiled: CompiledModel) -> str:
    """Part of the format: the same model must give the same text in every release."""
    problem, digest = compiled.problem, hashlib.sha256()
    numbers = [problem.matrix, problem.cost, problem.offset, problem.row_lower, problem.row_upper]
    numbers += [problem.lower, problem.upper, problem.integer]
    if (convex := compiled.convex) is not None:
        # The forms of a quadratic come from LAPACK, and differ from machine to machine.
        single = np.repeat(np.diff(convex.forms.indptr) == 1, np.diff(convex.starts))
        numbers += [convex.shape, convex.power, convex.scale, convex.shift]
        numbers.append(convex.coefficient[single])
    for part in _dense(numbers):
        digest.update(b"%d:" % part.size + (part.astype("<f8") + 0.0).tobytes())
    return digest.hexdigest()


def _dense(parts: list[Any]) -> Iterator[np.ndarray]:
    for part in parts:
        yield from (
            (part.indptr, part.indices, part.data) if sparse.issparse(part) else [np.asarray(part)]
        )
