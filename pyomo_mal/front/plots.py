"""A front as a Matplotlib figure.

Points are never joined to one another: a line would claim designs in the gaps of a disconnected front.
"""

import re
import textwrap
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from matplotlib import get_backend
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.patches import Polygon
from matplotlib.ticker import MaxNLocator

from pyomo_mal.front import choosing, plans, tables, text
from pyomo_mal.front.files import PICTURE_FORMATS
from pyomo_mal.front.region import LABEL, outline
from pyomo_mal.front.storage import FilePath, atomic_write

if TYPE_CHECKING:
    from pyomo_mal.front.front import Front

SELECTED_COLOUR = "#d95f02"
SELECTED_MARK: dict[str, Any] = {"marker": "*", "s": 260, "color": SELECTED_COLOUR, "edgecolors": "white", "zorder": 5}
VERBATIM: dict[str, Any] = {"parse_math": False, "usetex": False}  # a unit such as $/t is not a formula
INCHES_PER_AXIS = 1.3  # of parallel coordinates, so that their labels fit side by side
WIDEST_INCHES = 60.0  # of a figure, however many objectives it has
LEGEND_INCHES = 1.1  # added to the width for a legend of plans
MOST_NAMED_MEMBERS = 10  # Matplotlib has so many colours
_NO_LABEL = re.compile(r"(_child\d+|_nolegend_)?")  # what Matplotlib calls an artist that has no name

# The best and worst values of parallel axes, so that a second front is drawn to the scale of the first.
_parallel_ends: "WeakKeyDictionary[Axes, np.ndarray]" = WeakKeyDictionary()
_fronts_drawn: "WeakKeyDictionary[Axes, int]" = WeakKeyDictionary()


def picture_format(path: FilePath) -> str:
    """Returns the picture format that the path's suffix names, or raises ValueError."""
    suffix = Path(path).suffix.lower().removeprefix(".")
    if suffix not in PICTURE_FORMATS:
        raise ValueError(f"The name {path} gives no picture format. End it in one of .{', .'.join(PICTURE_FORMATS)}.")
    return suffix


def plot(front: "Front", path: FilePath | None, region: bool, ax: Any, label: str | None, y: Any) -> Figure:
    """Draws one front. `Front.plot` explains the arguments."""
    if ax is not None and not isinstance(ax, Axes):
        raise TypeError(f"ax must be one set of Matplotlib axes, as from pyplot.subplots(), not {type(ax).__name__}.")
    if ax is not None and ax.name == "3d" and (y is not None or len(front.senses) != 3):
        raise ValueError("Axes in 3-D take a front of three objectives and no y. Give plain axes.")
    members = None if y is None else tables.members_of(front, y)
    label = None if label is None else text.printable(str(label))

    def draw(figure: Figure) -> None:
        axes = _new_axes(front, figure, is_plain=members is not None) if ax is None else ax
        title = _title(front)
        if members is not None:
            _draw_members(front, axes, members, label)
        else:
            _draw_front(front, axes, label)
        vertices = outline(front) if region and members is None else None
        if vertices is not None:
            shade = Polygon(vertices, color=plans.look(0).colour, alpha=0.25, linewidth=0.8, zorder=0.9, label=LABEL)
            axes.add_patch(shade)
            axes.margins(0)  # so that it is seen to go on beyond the frame
        elif region:
            title += "\nNo region is drawn: that needs two objectives and a bound"
        if ax is None:
            axes.set_title(title, loc="left")
        if ax is None and label is None and members is None:
            _add_legends(front, figure, axes)
        else:
            _add_plain_legend(axes, is_outside=ax is None)

    return _drawn(draw, path, ax)


def plot_several(fronts: Mapping[str, "Front"], ends: np.ndarray, path: FilePath | None) -> Figure:
    """Draws several fronts into one figure. `ends` holds the best and the worst values over all of them."""

    def draw(figure: Figure) -> None:
        axes = _new_axes(next(iter(fronts.values())), figure, is_plain=False)
        _parallel_ends[axes] = ends
        for name, front in fronts.items():
            _draw_front(front, axes, text.printable(name))
        axes.set_title(text.counted(len(fronts), "Pareto front"), loc="left")
        _add_plain_legend(axes, is_outside=True)

    return _drawn(draw, path, None)


def _drawn(draw: Callable[[Figure], None], path: FilePath | None, ax: Any) -> Figure:
    """Calls `draw` on the figure of `ax` or on a new one, saves that figure if there is a path, and returns it."""
    file_format = None if path is None else picture_format(path)
    if ax is not None:
        figure = ax.figure.figure  # the whole of it, where the axes lie in a subfigure
    elif path is None:
        figure = _figure_to_show()
    else:
        figure = Figure()  # apart from pyplot, so it needs no display and is freed like any object
    draw(figure)
    if path is not None:
        with atomic_write(path) as file:
            figure.savefig(file, format=file_format, dpi=150)
    return figure


def _figure_to_show() -> Figure:
    from matplotlib import pyplot

    figure = pyplot.figure()
    if "inline" in get_backend():
        pyplot.close(figure)  # a notebook shows the returned figure, and would show an open one again
    return figure


def _new_axes(front: "Front", figure: Figure, is_plain: bool) -> Axes:
    """Sizes the figure for the front's objectives and adds axes to it. With `is_plain`, they are two-dimensional."""
    figure.set_layout_engine("constrained")
    count = 2 if is_plain else len(front.senses)
    if count == 3:
        figure.set_size_inches(7, 6.2)
        return figure.add_subplot(projection="3d", computed_zorder=False)
    figure.set_size_inches(float(np.clip(INCHES_PER_AXIS * count, 7, WIDEST_INCHES)), 5 if count else 1.5)
    return figure.add_subplot()


def _title(front: "Front") -> str:
    remarks = [text.title(front), text.counted(len(front), "point")]
    if plans.count(front) > 1:
        remarks.append(text.counted(plans.count(front), "plan"))
    if front.relaxed:
        remarks.append("integers relaxed")
    return ", ".join(remarks)


class _Series(NamedTuple):
    """Points that share a look and an entry in the legend."""

    points: np.ndarray
    look: plans.Look
    label: str | None


def _draw_front(front: "Front", axes: Axes, label: str | None) -> None:
    """Draws the points. Each plan has its own look, unless the front has a label or joins an earlier front."""
    if axes in _fronts_drawn and not axes.collections:  # the user has cleared them since
        del _fronts_drawn[axes]
        _parallel_ends.pop(axes, None)
    earlier = _fronts_drawn.get(axes, 0)
    _fronts_drawn[axes] = earlier + 1
    if label is not None or earlier:
        series = [_Series(np.arange(len(front)), plans.look(earlier), label)]
        selected_label = None
    else:
        names_plans = plans.are_named(front)
        series = [
            _Series(points, plans.look(plan), f"plan {plan}" if names_plans else None)
            for plan, points in plans.groups(front).items()
        ]
        selected_label = f"selected: point {front.selected}"
    if not len(front.senses):
        axes.text(0, 0.5, "The model has no objective, so there is no front to draw.")
        axes.set_axis_off()
    elif axes.name == "3d":
        _scatter(front, axes, series, selected_label)
        _style_space(front, axes)
    elif len(front.senses) == 2:
        _scatter(front, axes, series, selected_label)
        _style_plane(axes, text.labels(front), np.abs(front.objectives).max(axis=0, initial=0.0))
    else:
        _draw_parallel(front, axes, series, selected_label)


def _add_plain_legend(axes: Axes, is_outside: bool) -> None:
    """Adds a legend that shows the user's names as they are.

    Matplotlib would leave out a name that begins with an underscore, and read one with dollars as a formula.
    """
    artists = [*axes.collections, *axes.lines, *axes.patches]
    labels = {artist: str(artist.get_label()) for artist in artists}
    named = {artist: name for artist, name in labels.items() if not _NO_LABEL.fullmatch(name)}
    if named:
        place: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1.01, 1)} if is_outside else {}
        legend = axes.legend(list(named), ["name"] * len(named), frameon=not is_outside, **place)
        for entry, name in zip(legend.get_texts(), named.values(), strict=True):
            entry.set(text=name, **VERBATIM)


def _add_legends(front: "Front", figure: Figure, axes: Axes) -> None:
    """Adds a legend of the plans beside the axes, and one of everything else above them."""
    entries = list(zip(*axes.get_legend_handles_labels(), strict=True))
    of_plans = [entry for entry in entries if entry[1].startswith("plan")]
    others = [entry for entry in entries if entry not in of_plans]
    if others:
        axes.legend(
            *zip(*others, strict=True), loc="lower right", bbox_to_anchor=(1, 1), borderaxespad=0, frameon=False
        )
    if plans.are_named(front):
        figure.set_figwidth(figure.get_figwidth() + LEGEND_INCHES)
        figure.legend(*zip(*of_plans, strict=True), loc="outside right center", frameon=False)


def _scatter(front: "Front", axes: Any, series: list[_Series], selected_label: str | None) -> None:
    for points, (colour, marker, _), label in series:
        axes.scatter(*front.objectives[points].T, s=24, color=colour, marker=marker, linewidths=0, label=label)
    if front.selected is not None:
        mark = SELECTED_MARK if selected_label else SELECTED_MARK | {"color": series[0].look.colour}
        axes.scatter(*front.objectives[front.selected], label=selected_label, **mark)


def _draw_members(front: "Front", axes: Axes, members: tables.MemberTable, label: str | None) -> None:
    """Draws a component's members against the first objective. Those that change most are named; the rest are grey."""
    along = front.objectives[:, 0] if len(front.senses) else np.arange(len(front))
    changes = np.nan_to_num(np.fmax.reduce(members.values) - np.fmin.reduce(members.values))
    named, others = np.split(np.argsort(-changes, kind="stable"), [MOST_NAMED_MEMBERS])
    prefix = "" if label is None else f"{label}: "
    for k in sorted(named):
        index = members.labels[k]
        name = text.printable(", ".join(map(str, index)) if isinstance(index, tuple) else str(index))
        axes.plot(along, members.values[:, k], "o", markersize=4.5, label=prefix + name)
    if len(others):
        name = f"{prefix}{len(others):,} that change less"
        rest = members.values[:, others].ravel()
        axes.plot(np.repeat(along, len(others)), rest, ".", color="0.75", zorder=1, rasterized=True, label=name)
    if front.selected is not None:
        axes.axvline(along[front.selected], color=SELECTED_COLOUR, linewidth=1, linestyle=":")
    sizes = np.array([np.abs(along).max(), np.nan_to_num(np.abs(members.values)).max()])
    x_label = text.labels(front)[0] if front.objective_names else "point"
    _style_plane(axes, [x_label, text.printable(members.name)], sizes)


def _style_plane(axes: Axes, labels: list[str], sizes: np.ndarray) -> None:
    _label_axes(labels, [axes.xaxis, axes.yaxis], width=55)
    for axis, size in zip([axes.xaxis, axes.yaxis], sizes, strict=True):
        if 1e4 <= size < 1e10:  # sums of money read better in full than beside a factor in the corner
            axis.set_major_formatter("{x:z,.12g}")
    axes.grid(alpha=0.25)
    axes.set_axisbelow(True)
    axes.spines[["top", "right"]].set_visible(False)


def _style_space(front: "Front", axes: Any) -> None:
    _label_axes(text.labels(front), [axes.xaxis, axes.yaxis, axes.zaxis], width=36)
    axes.view_init(*view_angles(front.senses))
    axes.set_box_aspect(None, zoom=0.86)  # the layout engine leaves no room for a 3-D plot's labels
    for axis in (axes.xaxis, axes.yaxis, axes.zaxis):
        axis.labelpad = 16
        axis.get_major_formatter().set_powerlimits((-3, 4))  # long ticks would run into one another


def view_angles(senses: np.ndarray) -> tuple[float, float]:
    """Returns the elevation and azimuth, in degrees, that face the front. From the side it would be a thin band."""
    x, y, _ = senses * senses[2]
    return 25.0, float(np.degrees(np.arctan2(y, x))) - 8.0


def _label_axes(labels: list[str], axes: list[Any], width: int) -> None:
    for axis, label in zip(axes, labels, strict=True):
        axis.set_label_text(textwrap.fill(label, width, max_lines=3), **VERBATIM)
        if axis.get_scale() == "linear":
            axis.set_major_locator(MaxNLocator(6, steps=[1, 2, 2.5, 5, 10]))


def _draw_parallel(front: "Front", axes: Axes, series: list[_Series], selected_label: str | None) -> None:
    """Draws parallel coordinates: an axis for each objective, best at the bottom, and a line for each point."""
    ideal, nadir = _parallel_ends.setdefault(axes, np.array([front.ideal, front.nadir]))
    if len(ideal) != len(front.senses):
        raise ValueError("These axes show a front with other objectives. Give axes of its own to this one.")
    heights = (front.objectives - ideal) * front.senses / choosing.spans(ideal, nadir)
    positions = np.arange(heights.shape[1])
    is_first = not axes.collections
    opacity = float(np.clip(3 / np.sqrt(max(len(front), 1)), 0.05, 0.8))
    for points, (colour, marker, _), label in series:
        rows = heights[points]
        lines = [np.column_stack([positions, row]) for row in rows]
        axes.add_collection(LineCollection(lines, colors=colour, alpha=opacity, linewidths=1))
        axes.scatter(np.tile(positions, len(rows)), rows.ravel(), s=10, color=colour, marker=marker, label=label)
    if front.selected is not None:
        colour = SELECTED_COLOUR if selected_label else series[0].look.colour
        axes.plot(positions, heights[front.selected], "o-", color=colour, linewidth=2.5, label=selected_label)
    if is_first:
        _frame_parallel(axes, text.labels(front), ideal, nadir)
    bottom, top = axes.get_ylim()
    axes.set_ylim(min(bottom, heights.min(initial=0.0) - 0.09), max(top, heights.max(initial=1.0) + 0.1))


def _frame_parallel(axes: Axes, labels: list[str], ideal: np.ndarray, nadir: np.ndarray) -> None:
    """Draws the vertical axes of parallel coordinates, with their names and their best and worst values."""
    positions = np.arange(len(labels))
    axes.vlines(positions, 0, 1, color="0.25", linewidth=1)
    for position, ends in enumerate(np.column_stack([ideal, nadir])):
        best, worst = text.format_column(ends)
        axes.text(position, -0.03, best, ha="center", va="top", fontsize="small")
        axes.text(position, 1.03, worst, ha="center", va="bottom", fontsize="small")
    axes.set_xticks(positions, [textwrap.fill(label, 16, max_lines=4) for label in labels], **VERBATIM)
    axes.set_yticks([0, 1], ["best", "worst"])
    axes.set(xlim=(-0.3, len(positions) - 0.7), ylim=(-0.09, 1.1))
    axes.tick_params(length=0)
    axes.spines[:].set_visible(False)
