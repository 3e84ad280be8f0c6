"""The reordered matrix and the course of a solve, drawn with matplotlib."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from pyomo_bundle.arrays import Ints
from pyomo_bundle.nonsmooth.history import Record
from pyomo_bundle.structure.partition import COUPLING, LINKING, Partition

PIXELS = 360  # on each side; a larger matrix is binned
LEAST_BORDER = 0.03  # of a side, so that a few coupling rows or linking columns stay visible
# Okabe and Ito's colours, which colour-blind readers can tell apart.
BLOCK, OTHER_BLOCK, RELAXED, COPIED = "#0072B2", "#56B4E9", "#D55E00", "#009E73"
TINT = 0.1
EARLY_SHARE = 0.25  # of the bounds, which may lie off the picture


def plot_matrix(
    matrix: sparse.csr_array, partition: Partition, labels: Sequence[str | None], ax: Any
) -> Any:
    """The labels are those of the blocks, the coupling rows and the linking columns."""
    ax = _axes(ax, (6.4, 6.0))
    from matplotlib.colors import to_rgb
    from matplotlib.patches import Patch

    row_pixel, row_mark = _layout(partition.row_block, COUPLING)
    column_pixel, column_mark = _layout(partition.column_block, LINKING)
    filled = np.zeros((len(row_mark), len(column_mark)), bool)
    filled[np.repeat(row_pixel, np.diff(matrix.indptr)), column_pixel[matrix.indices]] = True
    rows, columns = np.meshgrid(row_mark, column_mark, indexing="ij")
    kind = np.select([rows == COUPLING, columns == LINKING], [2, 3], rows % 2)
    in_part = (kind > 1) | ((rows == columns) & (rows >= 0))
    colour = np.array([to_rgb(name) for name in (BLOCK, OTHER_BLOCK, RELAXED, COPIED)])[kind]
    image = 1 - np.maximum(filled, TINT * in_part)[..., None] * (1 - colour)
    ax.imshow(image, aspect="auto", interpolation="nearest")
    ax.set(xticks=[], yticks=[])
    ax.set(xlabel=f"{matrix.shape[1]:,} variables", ylabel=f"{matrix.shape[0]:,} constraints")
    shown = zip((BLOCK, RELAXED, COPIED), labels, strict=True)
    handles = [Patch(color=colour, label=label) for colour, label in shown if label]
    legend = ax.legend(handles=handles, loc="lower left", bbox_to_anchor=(0, 1), frameon=False)
    for text in legend.get_texts():
        text.set(parse_math=False, usetex=False)  # names may hold $ and _
    return ax


def plot_history(history: Sequence[Record], ax: Any) -> Any:
    ax = _axes(ax, (6.4, 3.8))
    table = np.array([(r.seconds, r.bound, r.incumbent) for r in history], float).reshape(-1, 3)
    seconds, bound, incumbent = np.where(np.isfinite(table), table, math.nan).T
    for values, label, colour in (incumbent, "incumbent", RELAXED), (bound, "bound", BLOCK):
        ax.step(
            seconds,
            values,
            where="post",
            label=label,
            color=colour,
            marker="o",
            markevery=[-1] * bool(history),
        )
    # The first bounds are often so poor that they would flatten all the rest.
    bounds = np.array(list(dict.fromkeys(bound[~np.isnan(bound)])))
    shown = np.append(bounds[int(EARLY_SHARE * len(bounds)) :], incumbent[~np.isnan(incumbent)])
    if len(shown) and (span := np.ptp(shown)):
        ax.set_ylim(shown.min() - 0.08 * span, shown.max() + 0.08 * span)
    ax.set(xlabel="seconds", ylabel="objective")
    ax.set_xlim(left=0)
    ax.ticklabel_format(axis="y", useOffset=False)
    ax.grid(alpha=0.3)
    ax.legend()
    return ax


def _axes(ax: Any, size: tuple[float, float]) -> Any:
    if ax is not None:
        return ax
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError("plot() needs matplotlib: pip install 'pyomo-bundle[plot]'") from error
    return pyplot.subplots(figsize=size, layout="constrained")[1]


def _layout(mark: Ints, border: int) -> tuple[Ints, Ints]:
    """The pixel of each row or column, and a mark for each pixel: blocks first, the border last."""
    is_border, count = mark == border, len(mark)
    order = np.lexsort((mark, mark < 0, is_border))
    pixels = min(count, PIXELS)
    num_border = int(is_border.sum())
    wide = max(round(pixels * num_border / max(count, 1)), math.ceil(LEAST_BORDER * pixels))
    wide = min(wide, num_border, pixels - (num_border < count))
    parts = (count - num_border, pixels - wide, 0), (num_border, wide, pixels - wide)
    pixel = np.empty(count, np.int64)
    pixel[order] = np.concatenate(
        [at + np.arange(n) * width // max(n, 1) for n, width, at in parts]
    )
    marks = np.zeros(max(pixels, 1), np.int64)
    marks[pixel] = mark
    return pixel, marks
