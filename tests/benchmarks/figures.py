"""Redraw the 14 figures of the paper with both methods, as docs/figures/*.png, and print their steps and times."""

import time
from pathlib import Path

import pyomo.environ as pyo
from matplotlib.figure import Figure

import pyomo_mal as mal
from models.depots import depots
from models.paper import PROBLEMS

# In the order of the paper's figures.
NAMES = ["sch", "dgo1", "fon", "bnh1", "le1", "dd1", "jos1", "fds", "tridia", "ikk1", "zdt1", "zdt2", "mlf1", "deb"]
COLOURS = {"steepest": "tab:orange", "newton": "tab:blue"}
FOLDER = Path(__file__).parents[2] / "docs" / "figures"


def draw(title: str, fronts: dict[str, mal.Front]) -> Figure:
    """One panel for each method, on the same axes."""
    figure, count = Figure(figsize=(8, 3.4), layout="constrained"), len(fronts["newton"].objective_names)
    panels = figure.subplots(1, 2, subplot_kw={"projection": "3d"} if count == 3 else {})
    lows = [min(front.objectives[:, j].min() for front in fronts.values()) for j in range(count)]
    highs = [max(front.objectives[:, j].max() for front in fronts.values()) for j in range(count)]
    for panel, (method, front) in zip(panels, fronts.items(), strict=True):
        panel.scatter(*front.objectives.T, s=8, color=COLOURS[method])
        panel.set_title(f"{title}: {method}, {len(front)} points", fontsize=10)
        for axis, label, low, high in zip("xyz", ("f₁", "f₂", "f₃"), lows, highs, strict=False):
            margin = 0.04 * (high - low) if high - low > 1e-6 else 1.0
            panel.set(**{f"{axis}label": label, f"{axis}lim": (low - margin, high + margin)})
        if count == 3:
            panel.locator_params(nbins=3)
            panel.view_init(20, 30)
            panel.set_box_aspect(None, zoom=0.85)
    return figure


def main() -> None:
    FOLDER.mkdir(exist_ok=True)
    pyo.SolverFactory("mal").solve(depots(), points=30).front.plot(FOLDER / "front.png", region=True)  # the README's
    pyo.SolverFactory("mal").solve(PROBLEMS["sch"](), method="steepest")  # so that no time includes CVXPY's import
    for name in NAMES:
        fronts, costs = {}, []
        for method in COLOURS:
            model, began = PROBLEMS[name](), time.process_time()
            fronts[method] = pyo.SolverFactory("mal").solve(model, method=method).front
            costs += [f"{fronts[method].steps:,}", f"{time.process_time() - began:.2f}"]
        draw(name.upper(), fronts).savefig(FOLDER / f"{name}.png", dpi=90)
        print(f"| {name.upper()} | {' | '.join(costs)} |", flush=True)


if __name__ == "__main__":
    main()
