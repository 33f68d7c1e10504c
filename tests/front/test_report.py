import os
import shutil

import numpy as np
import pytest
from playwright.sync_api import expect, sync_playwright

from pyomo_mal.front.report import active_bounds
from pyomo_mal.front.solutions import Alternatives
from tests.front.fronts import make_front, parabolas, sphere

PATIENCE_MS = 30_000


@pytest.fixture(scope="module")
def browser():
    chromium = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)
    if chromium is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("The report's tests need chromium on PATH.")
    expect.set_options(timeout=PATIENCE_MS)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=["--enable-unsafe-swiftshader"])


@pytest.fixture
def open_report(browser, tmp_path):
    """Opens a front's report offline, and fails the test on a script error or a request for another file."""
    context = browser.new_context(offline=True, viewport={"width": 1300, "height": 850})
    page, report, trouble = context.new_page(), tmp_path / "front.html", []
    page.on("pageerror", lambda error: trouble.append(error))
    page.on("console", lambda message: message.type == "error" and trouble.append(message.text))
    page.on("request", lambda request: request.url != report.as_uri() and trouble.append(request.url))

    def open_page(front):
        front.to_html(report)
        page.goto(report.as_uri())
        return page

    yield open_page
    context.close()
    assert not trouble


def rows(page, table):
    return page.locator(f"#{table} tbody tr").evaluate_all(
        "rows => rows.map(r => [...r.cells].map(c => c.textContent))"
    )


def click_centre(page, element):
    box = element.bounding_box()
    page.mouse.click(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2, delay=50)


def test_a_click_shows_the_point_of_a_large_front(open_report):
    front = parabolas(
        101,
        variable_names=[f"flow[{j}]" for j in range(2000)],
        variables=np.arange(101)[:, None] + np.arange(2000) / 1000,
        constraint_names=["never", "early", "late"],
        binding=[[False, i < 50, i >= 50] for i in range(101)],
        duals=np.full((101, 3), -1.0),
    )
    page = open_report(front)
    expect(page.locator("#point")).to_contain_text("Point 50: selected")
    assert page.locator("#chart .js-line").count() == 0

    click_centre(page, page.locator("#chart .point").nth(80))
    expect(page.locator("#point")).to_have_text("Point 80")
    assert rows(page, "objectives") == [["cost (EUR, min)", "64", "0", "100"], ["reach (km, max)", "-0.04", "0", "-1"]]
    assert rows(page, "tradeoffs") == [["1 km more reach", "+400"]]  # 200x / 2(1 − x) at x = 0.8
    assert rows(page, "constraints") == [["late", "-401"]]  # the weight of cost is 0.2 / 80.2
    page.select_option("#currency", "reach")
    assert rows(page, "tradeoffs") == [["1 EUR less cost", "-0.0025"]]

    assert len(rows(page, "variables")) == 50
    page.click("#variables button")
    assert len(rows(page, "variables")) == 550
    page.fill("#variables input", "[1999]")
    assert rows(page, "variables") == [["flow[1999]", "81.999", "1.999", "101.999"]]

    page.press("#slider", "ArrowLeft")
    expect(page.locator("#point")).to_have_text("Point 79")
    page.get_by_role("button", name="best reach").click()
    assert rows(page, "tradeoffs") == [["1 EUR less cost", "0"]]


def test_names_stay_text_and_a_line_can_be_clicked(open_report):
    names = ["</script><script>window.ran = 1</script>", '<img src=x onerror="window.ran = 1">', "<b>a</b>", "$x%{y}"]
    page = open_report(
        make_front(
            [[0, 1, 1, 0], [0.3, 0.3, 0.3, 0.3], [1, 0, 0, 1]],
            objective_names=names,
            variable_names=names,
            constraint_names=names,
            binding=np.ones((3, 4), bool),
            selected=0,
        )
    )
    assert [row[0] for row in rows(page, "variables")] == [row[0] for row in rows(page, "constraints")] == names
    assert page.locator("#chart .xtick").all_text_contents()[2:] == ["<b>a</b> (min)", "$x%{y} (min)"]
    click_centre(page, page.locator("#chart .js-line").nth(1))
    expect(page.locator("#point")).to_contain_text("Point 1")
    assert page.evaluate("window.ran") is None and page.locator("body img").count() == 0


def test_three_objectives_can_be_seen_in_space_and_in_pairs(open_report):
    page = open_report(sphere(3, 2, selected=0))
    assert page.locator("#view option").all_text_contents() == ["3-D", "Parallel coordinates", "Two objectives"]
    assert page.locator("#chart .gl-container canvas").count() == 1
    page.select_option("#view", "Two objectives")
    page.select_option("#up", "f3")
    click_centre(page, page.locator("#chart .point").nth(3))
    expect(page.locator("#point")).to_contain_text("Point 3")
    assert rows(page, "tradeoffs") == [["1 less f2", "0"], ["1 less f3", "+1"]]  # at (1, 0, 1) / √2


def test_one_point_of_one_objective(open_report):
    assert rows(open_report(make_front([[1234567.5]])), "objectives")[0][:2] == ["f1 (min)", "1,234,568"]


def test_the_decisions_that_change_from_plan_to_plan(open_report):
    names = ["<b>open</b>", "trucks", "always", "flow"]
    variables = [[0, 2, 1, 0.1], [0, 2, 1, 0.2], [1, 2, 1, 0.3], [0, 2, 1, 0.4], [1, 5, 1, 0.5]]
    discrete, plans = [True, True, True, False], [0, 0, 1, 0, 2]
    page = open_report(
        parabolas(5, variable_names=names, variables=variables, discrete=discrete, plans=plans, gap=0.02)
    )
    assert "Proven to a wider gap: the gap is 2%" in page.inner_text("#notes")
    assert rows(page, "plans") == [
        ["Plan 0", "0–1, 3", ""],
        ["Plan 1", "2", "<b>open</b>: 0 → 1"],
        ["Plan 2", "4", "trucks: 2 → 5"],
    ]
    assert page.locator("#chart .legendtext").all_text_contents() == ["plan 0", "plan 1", "plan 2"]
    page.get_by_role("button", name="Plan 2").click()
    expect(page.locator("#point")).to_contain_text("Point 4, plan 2")
    assert rows(page, "decisions") == [["trucks", "5", "2"]]
    page.select_option("#other-plan", "plan 0")
    assert rows(page, "decisions") == [["<b>open</b>", "1", "0"], ["trucks", "5", "2"]]


def test_typed_prices_choose_a_point_and_bounds_have_rates(open_report):
    page = open_report(parabolas(variable_bounds=[[0, 1]], reduced_costs=np.full((11, 1), 2.0)))
    cost, reach = page.locator("#prices input").all()
    cost.fill("1")
    expect(page.locator("#point")).to_contain_text("Point 0")
    assert rows(page, "bounds") == [["x", "≥ 0", "+2"]]
    reach.fill("400")  # 100x² + 400(1 − x)² is least at x = 0.8
    expect(page.locator("#priced")).to_have_text(
        "Point 8 is the best of these points at those prices, with a net cost of 80."
    )
    assert rows(page, "bounds") == [] and not page.locator("#plans").is_visible()
    reach.fill("-1")
    expect(page.locator("#priced")).to_contain_text("0 or more")


def test_a_bound_is_active_whatever_the_unit():
    bounds = [[0, 1e-9], [0, 1e12], [0, np.inf], [3, 3], [0, 1], [np.nan, np.nan]]
    variables = [[5e-10, 1e-3, 1e-10, 3, 1, 0], [1e-9, 2.0, 1e-10, 3, 0, 0]]
    discrete = [False] * 4 + [True, False]
    front = parabolas(2, variable_names=list("abcdef"), variables=variables, variable_bounds=bounds, discrete=discrete)
    assert active_bounds(front).tolist() == [[0, 0, 1, 0, 0, 0], [1, 0, 1, 0, 0, 0]]


def test_a_front_without_objectives_shows_its_variables(open_report):
    page = open_report(make_front([[]], variable_names=["x"], variables=[[3.0]], selected=0))
    assert rows(page, "variables") == [["x", "3", "3", "3"]] and not page.locator("#chart").is_visible()


def test_an_empty_front_has_no_report(tmp_path):
    with pytest.raises(ValueError, match="empty"):
        make_front(np.empty((0, 2))).to_html(tmp_path / "front.html")


def test_a_switch_shows_where_the_true_front_lies(open_report):
    expect(open_report(parabolas()).locator("#region")).to_be_hidden()
    page = open_report(parabolas(gap=0.1))
    expect(page.locator("#chart .js-fill")).to_have_count(0)
    page.check("#region")
    expect(page.locator("#chart .scatterlayer .js-fill")).to_have_count(1)
    click_centre(page, page.locator("#chart .point").nth(8))
    expect(page.locator("#point")).to_have_text("Point 8")


def test_alternatives_show_what_differs_and_the_ranges(open_report):
    front = make_front([[100.0]], variable_names=["<b>", "same", "y"], variables=[[1.0, 5, 0]], selected=0)
    expect(open_report(front).locator("#alternatives")).to_be_hidden()
    tables = np.array([[100.0], [104], [101]]), np.array([[1.0, 5, 0], [2, 5, 0], [3, 5, 7]]), np.array([0.05])
    front.alternatives = Alternatives.of(front, 0, *tables, {"<b>": (1, np.inf), "same": (5, 5), "y": (0, 7)}, ["y"])
    page = open_report(front)
    assert rows(page, "alternative-list")[1] == ["Alternative 1", "104 (+4.00%)", "1"]
    assert rows(page, "differences") == [["<b>", "1", "2"]]
    page.get_by_role("button", name="Alternative 2").click()
    assert rows(page, "differences") == [["<b>", "1", "3"], ["y", "0", "7"]]
    assert rows(page, "ranges") == [
        ["<b>", "1", "1", "no end", "Never zero"],
        ["same", "5", "5", "5", "Settled"],
        ["y", "0", "0", "7", "May be wider"],
    ]
