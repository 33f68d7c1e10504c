import matplotlib
import numpy as np
import pytest
from matplotlib import pyplot

from tests.front.fronts import make_front, parabolas, sphere


def test_two_objectives_are_labelled_points_with_no_line(tmp_path):
    front = parabolas()
    (axes,) = front.plot(tmp_path / "front.PNG").axes
    points, selected = axes.collections
    assert (tmp_path / "front.PNG").read_bytes().startswith(b"\x89PNG")
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("cost (EUR, min)", "reach (km, max)")
    np.testing.assert_array_equal(points.get_offsets(), front.objectives)
    assert selected.get_offsets().tolist() == [[25, -0.25]]
    assert not axes.lines and not pyplot.get_fignums()


def test_three_objectives_are_drawn_in_space(tmp_path):
    (axes,) = sphere(3, 4, selected=2).plot(tmp_path / "front.pdf").axes
    assert (axes.name, axes.get_zlabel(), len(axes.collections)) == ("3d", "f3 (min)", 2)


def test_more_objectives_are_parallel_axes_with_the_best_at_the_bottom(tmp_path):
    front = make_front([[0, 0, 5, 1], [1, 4, 5, 2], [4, 8, 5, 0]], senses=[1, -1, 1, 1], selected=1)
    (axes,) = front.plot(tmp_path / "front.svg").axes
    assert [label.get_text() for label in axes.get_xticklabels()] == ["f1 (min)", "f2 (max)", "f3 (min)", "f4 (min)"]
    assert axes.lines[0].get_ydata().tolist() == [0.25, 0.5, 0, 1]


@pytest.mark.parametrize("width", [1, 2, 3, 4])
@pytest.mark.filterwarnings("error")
def test_a_single_point_is_drawn_and_names_are_no_formulas(width, tmp_path):
    front = make_front([[1] * width], units=[r"$\x$"] * width)
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        front.plot(tmp_path / "front.svg")
    assert r">f1 ($\x$, min)</text>" in (tmp_path / "front.svg").read_text(encoding="utf-8")


def test_plans_are_drawn_apart_and_named(tmp_path):
    front = parabolas(5, plans=[0, 0, 1, 2, 1], selected=None)
    figure = front.plot(tmp_path / "front.png")
    drawn = figure.axes[0].collections
    assert [points.get_offsets()[:, 0].tolist() for points in drawn] == [[0, 6.25], [25, 100], [56.25]]
    assert len({tuple(points.get_facecolor()[0]) for points in drawn}) == 3
    assert [label.get_text() for label in figure.legends[0].get_texts()] == ["plan 0", "plan 1", "plan 2"]


def test_many_plans_of_one_point_each_are_plain_points(tmp_path):
    figure = parabolas(40, plans=range(40), selected=None).plot(tmp_path / "front.png")
    assert len(figure.axes[0].collections) == 1 and not figure.legends


def test_a_front_without_objectives_says_so(tmp_path):
    assert "no objective" in make_front([[]]).plot(tmp_path / "front.png").axes[0].texts[0].get_text()


def test_without_a_path_the_figure_waits_for_pyplot():
    pyplot.switch_backend("agg")
    figure = parabolas().plot()
    assert pyplot.gcf() is figure
    pyplot.close(figure)


def test_an_unknown_format_is_refused(tmp_path):
    with pytest.raises(ValueError, match=r"\.png"):
        parabolas().plot(tmp_path / "front.docx")
