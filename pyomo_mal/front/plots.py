"""A front as a Matplotlib figure.

Points are never joined to one another: a line would claim designs in the gaps of a disconnected front.
"""

import textwrap
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib import get_backend
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.patches import Polygon
from matplotlib.ticker import MaxNLocator

from pyomo_mal.front import plans, text
from pyomo_mal.front.region import LABEL, outline
from pyomo_mal.front.storage import FilePath, atomic_write

if TYPE_CHECKING:
    from pyomo_mal.front.front import Front

FORMATS = ("png", "svg", "pdf", "eps", "jpg", "jpeg", "tif", "tiff", "webp")
SELECTED_COLOUR = "#d95f02"
SELECTED_MARK: dict[str, Any] = {"marker": "*", "s": 260, "color": SELECTED_COLOUR, "edgecolors": "white", "zorder": 5}
VERBATIM: dict[str, Any] = {"parse_math": False, "usetex": False}  # a unit such as $/t is not a formula
INCHES_PER_AXIS = 1.3
WIDEST_INCHES = 60.0
LEGEND_INCHES = 1.1


def picture_format(path: FilePath) -> str:
    suffix = Path(path).suffix.lower().removeprefix(".")
    if suffix not in FORMATS:
        raise ValueError(f"The name {path} gives no picture format. End it in one of .{', .'.join(FORMATS)}.")
    return suffix


def plot(front: "Front", path: FilePath | None, region: bool) -> Figure:
    if path is None:
        return _draw(front, _figure_to_show(), region)
    file_format = picture_format(path)
    figure = _draw(front, Figure(), region)  # apart from pyplot, so it needs no display and is freed like any object
    with atomic_write(path) as file:
        figure.savefig(file, format=file_format, dpi=150)
    return figure


def _figure_to_show() -> Figure:
    from matplotlib import pyplot

    figure = pyplot.figure()
    if "inline" in get_backend():
        pyplot.close(figure)  # a notebook shows the returned figure, and would show an open one again
    return figure


def _draw(front: "Front", figure: Figure, region: bool) -> Figure:
    figure.set_layout_engine("constrained")
    draw = {0: _draw_nothing, 2: _draw_plane, 3: _draw_space}.get(len(front.objective_names), _draw_parallel)
    axes = draw(front, figure)
    remarks = [text.title(front), text.counted(len(front), "point")]
    if plans.count(front) > 1:
        remarks.append(text.counted(plans.count(front), "plan"))
    title = ", ".join(remarks + ["integers relaxed"] * front.relaxed)
    if region and (corners := outline(front)) is not None:
        axes.add_patch(Polygon(corners, color=plans.look(0).colour, alpha=0.25, linewidth=0.8, zorder=0.9, label=LABEL))
        axes.margins(0)  # so that it is seen to go on beyond the frame
    elif region:
        title += "\nNo region is drawn: that needs two objectives and a bound"
    axes.set_title(title, loc="left")
    _add_legends(front, figure, axes)
    return figure


def _add_legends(front: "Front", figure: Figure, axes: Axes) -> None:
    entries = list(zip(*axes.get_legend_handles_labels(), strict=True))
    of_plans = [entry for entry in entries if entry[1].startswith("plan")]
    if others := [entry for entry in entries if entry not in of_plans]:
        axes.legend(
            *zip(*others, strict=True), loc="lower right", bbox_to_anchor=(1, 1), borderaxespad=0, frameon=False
        )
    if plans.are_named(front):
        figure.set_figwidth(figure.get_figwidth() + LEGEND_INCHES)
        figure.legend(*zip(*of_plans, strict=True), loc="outside right center", frameon=False)


def _scatter(front: "Front", axes: Any) -> None:
    for plan, points in plans.groups(front).items():
        colour, marker, _ = plans.look(plan)
        axes.scatter(*front.objectives[points].T, s=24, color=colour, marker=marker, linewidths=0, label=f"plan {plan}")


def _draw_nothing(front: "Front", figure: Figure) -> Axes:
    figure.set_size_inches(7, 1.5)
    axes = figure.add_subplot()
    axes.text(0, 0.5, "The model has no objective, so there is no front to draw.")
    axes.set_axis_off()
    return axes


def _draw_plane(front: "Front", figure: Figure) -> Axes:
    figure.set_size_inches(7, 5)
    axes = figure.add_subplot()
    _scatter(front, axes)
    _mark_selected(front, axes)
    _label_axes(front, [axes.xaxis, axes.yaxis], width=55)
    for axis, size in zip([axes.xaxis, axes.yaxis], np.abs(front.objectives).max(axis=0), strict=True):
        if 1e4 <= size < 1e10:  # sums of money read better in full than beside a factor in the corner
            axis.set_major_formatter("{x:z,.12g}")
    axes.grid(alpha=0.25)
    axes.set_axisbelow(True)
    axes.spines[["top", "right"]].set_visible(False)
    return axes


def _draw_space(front: "Front", figure: Figure) -> Axes:
    figure.set_size_inches(7, 6.2)
    axes: Any = figure.add_subplot(projection="3d", computed_zorder=False)
    _scatter(front, axes)
    _mark_selected(front, axes)
    _label_axes(front, [axes.xaxis, axes.yaxis, axes.zaxis], width=36)
    axes.view_init(*view_angles(front.senses))
    axes.set_box_aspect(None, zoom=0.86)  # the layout engine leaves no room for a 3-D plot's labels
    for axis in (axes.xaxis, axes.yaxis, axes.zaxis):
        axis.labelpad = 16
        axis.get_major_formatter().set_powerlimits((-3, 4))  # long ticks would run into one another
    return axes


def view_angles(senses: np.ndarray) -> tuple[float, float]:
    """The elevation and azimuth, in degrees, that face the front from above. From the side it is a thin band."""
    x, y, _ = senses * senses[2]
    return 25.0, float(np.degrees(np.arctan2(y, x))) - 8.0


def _mark_selected(front: "Front", axes: Axes) -> None:
    if front.selected is not None:
        axes.scatter(*front.objectives[front.selected], label=f"selected: point {front.selected}", **SELECTED_MARK)


def _label_axes(front: "Front", axes: list[Any], width: int) -> None:
    for axis, label in zip(axes, text.labels(front), strict=True):
        axis.set_label_text(textwrap.fill(label, width, max_lines=3), **VERBATIM)
        axis.set_major_locator(MaxNLocator(6, steps=[1, 2, 2.5, 5, 10]))


def _draw_parallel(front: "Front", figure: Figure) -> Axes:
    """One vertical axis for each objective, best at the bottom, and one line across them for each point."""
    heights = front._scaled()
    positions = np.arange(heights.shape[1])
    figure.set_size_inches(float(np.clip(INCHES_PER_AXIS * len(positions), 7, WIDEST_INCHES)), 5)
    axes = figure.add_subplot()
    opacity = float(np.clip(3 / np.sqrt(len(front)), 0.05, 0.8))
    for plan, points in plans.groups(front).items():
        (colour, marker, _), rows = plans.look(plan), heights[points]
        lines = [np.column_stack([positions, row]) for row in rows]
        axes.add_collection(LineCollection(lines, colors=colour, alpha=opacity, linewidths=1))
        axes.scatter(
            np.tile(positions, len(rows)), rows.ravel(), s=10, color=colour, marker=marker, label=f"plan {plan}"
        )
    if front.selected is not None:
        label = f"selected: point {front.selected}"
        axes.plot(positions, heights[front.selected], "o-", color=SELECTED_COLOUR, linewidth=2.5, label=label)
    axes.vlines(positions, 0, 1, color="0.25", linewidth=1)
    for position, ends in enumerate(np.column_stack([front.ideal, front.nadir])):
        best, worst = text.format_column(ends)
        axes.text(position, -0.03, best, ha="center", va="top", fontsize="small")
        axes.text(position, 1.03, worst, ha="center", va="bottom", fontsize="small")
    axes.set_xticks(positions, [textwrap.fill(label, 16, max_lines=4) for label in text.labels(front)], **VERBATIM)
    axes.set_yticks([0, 1], ["best", "worst"])
    axes.set(xlim=(-0.3, len(positions) - 0.7), ylim=(-0.09, 1.1))
    axes.tick_params(length=0)
    axes.spines[:].set_visible(False)
    return axes
