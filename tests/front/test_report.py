"""The report as its reader meets it, in Chromium."""

import csv
import os
import re
import shutil
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest
from playwright.sync_api import expect, sync_playwright

import pyomo_mal as mal
from pyomo_mal.front.front import Front
from pyomo_mal.front.solutions import Alternatives
from tests.front.fronts import make_front, parabolas, sphere

PATIENCE_MS = 60_000
FLAGS = [
    *("--disable-gpu", "--enable-unsafe-swiftshader", "--disable-quic", "--no-first-run", "--disable-sync"),
    *("--disable-background-networking", "--disable-component-update"),
]
DESKTOP = {"viewport": {"width": 1300, "height": 1000}}
PHONE = {"viewport": {"width": 375, "height": 700}, "is_mobile": True, "has_touch": True}
in_both_languages = pytest.mark.parametrize("locale", ["en-US", "de-DE"])


@pytest.fixture(scope="module")
def browser():
    chromium = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)
    if chromium is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("The report's tests need chromium on PATH.")
    expect.set_options(timeout=PATIENCE_MS)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=FLAGS)


@pytest.fixture(scope="module")
def tab(browser):
    """Gives the one page of a language and a device. Starting a new one for each test would cost more than the test."""
    pages = {}

    def page_for(locale, device):
        if (key := (locale, str(device))) not in pages:
            pages[key] = browser.new_context(offline=True, locale=locale, **device).new_page()
            pages[key].set_default_timeout(PATIENCE_MS)
        return pages[key]

    return page_for


@pytest.fixture
def open_report(tab, tmp_path):
    """Opens a report offline, and fails the test on a script error or a request for another file."""
    trouble, reports = [], []
    listeners = {
        "pageerror": lambda error: trouble.append(error.stack),
        "console": lambda message: message.type == "error" and trouble.append(message.text),
        "request": lambda request: request.url.startswith((tmp_path.as_uri(), "blob:")) or trouble.append(request.url),
    }
    pages = set()

    def open_page(shown, locale="en-US", device=DESKTOP, address=""):
        page = tab(locale, device)
        for event in () if page in pages else listeners:
            page.on(event, listeners[event])
        pages.add(page)
        reports.append(tmp_path / f"{len(reports)}.html")
        shown.to_html(reports[-1])
        page.goto(reports[-1].as_uri() + address)
        return drawn(page)

    yield open_page
    for page in pages:
        for event, listener in listeners.items():
            page.remove_listener(event, listener)
    assert not trouble


def drawn(page):
    page.wait_for_selector("main[aria-busy=false]")
    return page


def rows(page, table):
    cells = "rows => rows.map(row => [...row.cells].map(cell => cell.innerText.replace(/\\s+/g, ' ').trim()))"
    return drawn(page).locator(f"#{table} tbody tr").evaluate_all(cells)


def names_in(page, table):
    return [row[0] for row in rows(page, table)]


def text_of(page, selector):
    return " ".join(drawn(page).inner_text(selector).split())


def chips_in(page, selector):
    return drawn(page).locator(f"{selector} .chip").all_text_contents()


def local(text, locale):
    """The text with its numbers as that language writes them."""
    swapped = re.sub(r"(?<=\d)[.,](?=\d)", lambda mark: ".,"[mark[0] == "."], text)
    return swapped if locale == "de-DE" else text


def centre(element):
    element.scroll_into_view_if_needed()
    box = element.bounding_box()
    return box["x"] + box["width"] / 2, box["y"] + box["height"] / 2


def drag(page, start, end):
    page.mouse.move(*start)
    page.mouse.down()
    page.mouse.move(*end, steps=3)
    page.mouse.up()


def field(page, label):
    return page.get_by_label(label, exact=True)


def depots(**given):
    """Three plans of four sites. Site a is always open, and d never."""
    fields = {
        "objective_names": ["carbon", "cost"],
        "units": ["t", "EUR"],
        "variable_names": ["open[a]", "open[b]", "open[c]", "open[d]", "trucks", "flow"],
        "variables": [[1, 1, 1, 0, 5, 0.5], [1, 1, 0, 0, 2, 0.4], [1, 1, 0, 0, 2, 0.3], [1, 0, 0, 0, 2, 0.2]],
        "discrete": [True] * 5 + [False],
        "plans": [0, 1, 1, 2],
        "selected": 1,
        "point_gaps": [0.0] * 4,
        "proven_global": True,
    }
    return make_front([[100, 90_000], [120, 50_000], [160, 48_000], [300, 45_000]], **(fields | given))


def landscape():
    """The 66 points with cost + emissions + land = 10,000 in steps of 1,000."""
    values = [(a, b, 10 - a - b) for a in range(11) for b in range(11 - a)]
    return make_front(1000 * np.array(values), objective_names=["cost", "emissions", "land"], units=["EUR", "t", "ha"])


# The first screen.


@in_both_languages
def test_it_opens_with_what_is_recommended_why_and_how_sure(open_report, locale):
    page = open_report(depots(gap=0.0251), locale)
    assert text_of(page, "#headline") == "★ Recommended: point 1, the best balance"
    assert local("cost 50,000 EUR best 45,000 worst 90,000", locale) in text_of(page, "#tiles")
    assert "Against the least cost, it has 60% less carbon for 11% more cost." in text_of(page, "#why")
    assert chips_in(page, "#what") == ["a", "b", "= 2"]
    assert re.fullmatch(local(r"Proven\. Nothing .* within 2.6% of each range\.", locale), text_of(page, "#how-sure"))
    assert not re.search("stationar|knee|compromise|KKT|dominated|Pareto", text_of(page, "body"))

    page.click("#next")
    assert text_of(page, "#point") == "Point 2, plan 1"
    assert "point 1" in text_of(page, "#headline") and "Point 1 ★" in names_in(page, "point-table")
    page.click("#analyst summary")
    assert "stationarity 0" in text_of(page, "#facts") and "Report written" in text_of(page, "#facts")


@pytest.mark.parametrize(
    "given, words",
    [
        ({"point_gaps": [0.031] * 4}, "Proven within a margin. Nothing that the model allows is better in every "),
        ({"point_gaps": [np.nan] * 4, "relaxed": True}, "allowed to be fractions. Not proven."),
    ],
)
def test_it_claims_no_more_than_is_proven(open_report, given, words):
    assert words in text_of(open_report(depots(proven_global=False, **given)), "#how-sure")


# Trades.


@in_both_languages
def test_the_best_carbon_has_no_price_for_less_and_a_step_names_its_plan(open_report, locale):
    page = open_report(depots(), locale)
    step = "20 t less carbon for 40,000 EUR more cost: 2,000 EUR per t."
    step += " It takes plan 0: open[c] on and trucks from 2 to 5."
    assert local(step, locale) in text_of(page, "#trades")
    page.get_by_role("button", name="best carbon").click()
    assert text_of(page, "#trades li >> nth=0") == "No point has less carbon."
    assert local("40,000 EUR less cost for 20 t more carbon", locale) in text_of(page, "#trades")


@in_both_languages
def test_every_trade_among_five_objectives_leads_to_a_point_that_has_it(open_report, locale):
    directions = np.random.default_rng(5).random((12, 5))
    values = np.round(900 * directions / np.linalg.norm(directions, axis=1, keepdims=True))
    senses = np.array([1, 1, 1, 1, -1])
    page = open_report(make_front(values * senses, senses=senses, weights=np.tile([1e-9, 1, 1, 1, 1], (12, 1))), locale)
    for i in (values[:, 0].argmin(), values[:, 4].argmin(), 5):
        page.select_option("#left", index=int(i))
        trades = drawn(page).locator("#trades li").all_inner_texts()
        for j, trade in enumerate(trades):
            if values[i, j] == values[:, j].min():
                assert trade == f"No point has {'less' if senses[j] > 0 else 'more'} f{j + 1}."
                continue
            change = (values[int(re.search(r"point (\d+)", trade)[1])] - values[i]) * senses
            quoted = np.zeros(5)
            for amount, word, k in re.findall(r"(\d+) (less|more) f(\d)", trade):
                quoted[int(k) - 1] = int(amount) * (1 if word == "more" else -1)
            assert change[j] * senses[j] < 0 and quoted.tolist() == change.tolist()
        assert len(trades) == 5


# Prices.


@in_both_languages
def test_a_price_is_read_as_it_was_meant_or_refused(open_report, locale):
    page = open_report(depots(), locale)
    price = field(page, "Price of carbon")
    meant = {
        "25,5": "25.5",
        "25.5": "25.5",
        "5k": "5,000",
        "1.234,5": "1,234.5",
        "1,234.5": "1,234.5",
        "0,125": "0.125",
    }
    meant |= {"2 500 EUR": "2,500", "1,5 Mio": "1,500,000", "2e3": "2,000", "1B": "1,000,000,000"}
    meant |= {local("1,500", locale): "1,500"}
    for typed, number in meant.items():
        price.fill(typed)
        expect(page.locator("#priced")).to_contain_text(f"At {local(number, locale)} EUR per t of carbon")
    for typed in ("abc", "1,2,3", "5m", "1e999", "12 34", "-1"):
        page.select_option("#left", index=2)
        price.fill(typed)
        expect(page.locator("#prices")).to_contain_text("0 or more" if typed == "-1" else f"“{typed}” is not a number")
        assert text_of(page, "#priced") == "" and text_of(page, "#shown-name") == "Point 2"


@in_both_languages
def test_a_carbon_price_alone_counts_money_as_money(open_report, locale):
    page = open_report(depots(), locale)
    # The steps cost 2,000, 50 and 21.4 EUR per t.
    for price, point, total in [("10", 3, "48,000"), ("30", 2, "52,800"), ("80", 1, "59,600"), ("3000", 0, "390,000")]:
        field(page, "Price of carbon").fill(price)
        assert f"point {point} is the best, with a net cost of {local(total, locale)} EUR" in text_of(page, "#priced")
        assert text_of(page, "#shown-name") == f"Point {point}"
    field(page, "cost at most").fill("49k")
    assert "point 2 is the best within your limits" in text_of(page, "#priced")


# Limits.


@in_both_languages
def test_limits_leave_the_points_that_qualify_or_say_what_must_give(open_report, locale):
    front = landscape()
    page = open_report(front, locale)
    field(page, "emissions at most").fill(local("6,000.5", locale))
    field(page, "land at most").fill("0")
    qualifying = np.flatnonzero((front.objectives[:, 1] <= 6000) & (front.objectives[:, 2] <= 0))
    assert names_in(page, "point-table") == [f"Point {i}" for i in qualifying] and len(qualifying) == 7
    assert text_of(page, "#qualifying").startswith("7 of 66 points have emissions at most")
    assert page.locator("#chart .trace >> nth=1").locator(".point").count() == 7
    assert text_of(page, "#shown-name") in names_in(page, "point-table")

    page.get_by_role("button", name="emissions (t)").click()
    assert [row[2] for row in rows(page, "point-table")] == [local(f"{1000 * k:,}", locale) for k in range(7)]

    field(page, "cost at most").fill("2500")
    ways = ["emissions at most 8,000 t", "land at most 2,000 ha", "cost at most 4,000 EUR"]
    assert rows(page, "point-table") == []
    assert all(f"Allow {local(way, locale)}, for point" in text_of(page, "#none-left") for way in ways)
    page.get_by_role("button", name=f"Allow {local(ways[2], locale)}", exact=True).click()
    assert [row[1:] for row in rows(page, "point-table")] == [[local("4,000", locale), local("6,000", locale), "0"]]


def test_a_click_shows_a_point_and_a_dragged_box_sets_limits(open_report):
    page = open_report(parabolas(gap=0.1))
    page.check("#region")
    expect(page.locator("#chart .scatterlayer .js-fill")).to_have_count(1)
    dots = page.locator("#chart .point")
    page.mouse.click(*centre(dots.nth(8)), delay=50)
    expect(page.locator("#point")).to_have_text("Point 8")
    (left, low), (right, high) = centre(drawn(page).locator("#chart .point").nth(2)), centre(dots.nth(4))
    drag(page, (left - 5, low + 5), (right + 5, high - 5))
    expect(page.locator("#points-title")).to_have_text("3 points within your limits")
    assert names_in(page, "point-table") == ["Point 2", "Point 3", "Point 4"]
    assert text_of(page, "#changes-hint").startswith("Over the 3 points within your limits")
    assert rows(page, "components") == [["x 0.2 to 0.4", "", "0.4"]]


def test_three_objectives_can_be_brushed_as_lines_and_seen_in_space(open_report):
    front = sphere(3, 4)
    page = open_report(front, address="#view=lines")
    axis = page.locator("#chart .shapelayer path").nth(1)
    x, _ = centre(axis)
    box = axis.bounding_box()
    drag(page, (x, box["y"] - 5), (x + 1, box["y"] + 0.5 * box["height"]))
    expect(page.locator("#points-title")).to_contain_text(f"{(front.objectives[:, 1] < 0.5).sum()} points within")
    assert "f2 at most 0.5" in text_of(page, "#qualifying").replace("0.49", "0.5")
    page.select_option("#view", "3-D")
    expect(page.locator("#chart .gl-container canvas")).to_have_count(1)


# Plans, alternatives and comparisons.


def test_a_plan_says_what_is_open_and_what_it_costs(open_report):
    page = open_report(depots())
    assert [row[2:5] for row in rows(page, "plan-table")][1] == ["120 to 160", "48,000 to 50,000", "2"]
    assert chips_in(page, "#plan-table tbody tr:last-child") == ["a", "= 2"]
    page.locator("#plan-table").get_by_role("button", name="Compare").first.click()
    assert rows(page, "differences") == [
        ["carbon (t)", "120", "100", "−20 (−17%)"],
        ["cost (EUR)", "50,000", "90,000", "+40,000 (+80%)"],
        ["trucks", "2", "5", "+3 (+150%)"],
        ["open[c]", "0", "1", "+1"],
        ["flow", "0.4", "0.5", "+0.1 (+25%)"],
    ]
    field(page, "carbon at least").fill("110")
    assert names_in(page, "plan-table") == ["Plan 1 ★", "Plan 2"]


@in_both_languages
def test_alternatives_open_with_what_they_all_share(open_report, locale):
    front = depots()
    objectives = np.array([[120, 50_000], [121, 51_250], [122, 50_500], [123, 50_100], [124, 50_200], [125, 50_300.0]])
    choices = [(1, 0, 2), (0, 1, 2), (1, 1, 2), (0, 0, 3), (1, 0, 3), (1, 1, 3)]
    variables = np.array([[1, b, c, 0, trucks, 0.4] for b, c, trucks in choices])
    ranges = {"open[a]": (1, 1), "trucks": (2, np.inf), "flow": (-1e-15, 7)}
    front.alternatives = Alternatives.of(front, 1, objectives, variables, np.array([0.05, 0.05]), ranges, ["flow"])
    page = open_report(front, locale)
    assert text_of(page, "#alternatives h3 >> nth=0").lower() == "what they all share"
    assert chips_in(page, "#shared .in-all") == ["a"] and chips_in(page, "#shared .in-none") == ["d"]
    assert chips_in(page, "#shared .in-some") == ["b (in 4)", "c (in 3)", "= 2 to 3"]
    assert rows(page, "alternative-table")[1][-1] == local("51,250 +1,250 (+2.5%)", locale)
    page.get_by_role("button", name="Alternative 2").click()
    assert names_in(page, "alternative-differences") == ["carbon (t)", "cost (EUR)", "open[c]"]
    assert rows(page, "ranges") == [
        ["open[a]", "1", "1", "1", "Settled"],
        ["trucks", "2", "2", "no end", "Never zero"],
        ["flow", local("0.4", locale), "0", "7", "May be wider"],
    ]


@in_both_languages
def test_two_fronts_are_in_one_picture_under_the_same_limits(open_report, locale):
    base = depots()
    dry = make_front(
        [[150, 60_000], [310, 46_000]],
        **{"objective_names": ["carbon", "cost"], "units": ["t", "EUR"], "selected": 0},
        **{"variable_names": ["pump", "flow"], "variables": [[9, 0.1], [8, 0.2]]},
    )
    page = open_report(mal.compare({"base": base, "<b>dry": dry}), locale)
    assert page.locator("#chart .legendtext").all_text_contents() == ["recommended", "base", "<b>dry"]
    assert rows(page, "front-table")[1] == [
        "<b>dry",
        "150 +30 (+25%)",
        local("60,000 +10,000 (+20%)", locale),
        "2",
        "0%",
    ]
    assert ["flow", *(local(cell, locale) for cell in ("0.4", "0.1", "−0.3 (−75%)"))] in rows(page, "differences")
    assert ["pump", "–", "9", ""] in rows(page, "differences")
    field(page, "carbon at least").fill("200")
    assert names_in(page, "point-table") == ["Point 3 of base", "Point 1 of <b>dry"]
    page.get_by_role("button", name="Point 1 of <b>dry").click()
    page.reload()
    assert "point 0 of <b>dry" in text_of(page, "#headline") and text_of(page, "#shown-name") == "Point 1 of <b>dry"


# Looking things up.


def test_one_search_finds_a_name_however_it_is_typed(open_report):
    names = ["ship[13,Köln]", "ship[3,Bonn]", "ship[3,Köln]", "fs.unit[2].total_flow", "+++"]
    page = open_report(parabolas(2, variable_names=names, variables=np.ones((2, 5)), constraint_names=["Shipping[3]"]))
    for typed in ("ship[3,Köln]", "SHIP[3, 'koln']", "m.ship(3, koeln)", "köln 3", "ship_3_köln", "shpi 3 köln"):
        page.fill("#search", typed)
        assert names_in(page, "variables") == ["ship[3,Köln]"], typed
    for typed, name in [("totalflow", names[3]), ("unit2 flow", names[3]), ("++", "+++")]:
        page.fill("#search", typed)
        assert names_in(page, "variables") == [name]
    page.fill("#search", "ship 3")
    assert names_in(page, "variables") == names[1:3] and rows(page, "constraints") == [["Shipping[3]", "has room", ""]]
    page.fill("#search", "truck")
    assert text_of(page, "#variables") == "No variable has such a name."


def test_constraints_sort_by_what_they_cost_and_noise_is_zero(open_report):
    front = parabolas(
        constraint_names=["slack", "floor", "balance", "ceiling", "idle"],
        binding=[[False, True, False, True, True]] * 11,
        duals=np.tile([1e-11, 1, -3, -2, -8.5e-15], (11, 1)),
        variable_names=["x", "noise"],
        variables=np.column_stack([np.linspace(0, 1, 11), np.full(11, -8.5e-15)]),
        variable_bounds=[[0, 1], [0, 5]],
        reduced_costs=np.full((11, 2), 2.0),
        selected=8,
    )
    page = open_report(front)
    assert rows(page, "constraints") == [  # the weight of cost is 0.2 / 80.2
        ["balance", "equality", "−1,203"],
        ["ceiling", "at its upper limit", "−802"],
        ["floor", "at its lower limit", "+401"],
        ["idle", "at its upper limit", "0"],
    ]
    assert rows(page, "variables")[1] == ["noise", "0 at its lower bound", "+802"]
    page.get_by_role("button", name="best reach").click()
    assert "They are in reach, since none in cost holds" in text_of(page, "#prices-hint")


def test_at_a_vertex_a_constraints_price_is_that_of_raising_it(open_report):
    """All that is needed comes from a source at 2. More would come from one at 5."""
    m = pyo.ConcreteModel()
    m.cheap, m.dear, m.clean = pyo.Var(bounds=(0, 10)), pyo.Var(bounds=(0, 10)), pyo.Var(bounds=(0, 10))
    m.need = pyo.Constraint(expr=m.cheap + m.dear + m.clean == 10)
    m.cost = mal.Minimize(2 * m.cheap + 5 * m.dear + 9 * m.clean)
    m.co2 = mal.Minimize(3 * m.cheap + 4 * m.dear + m.clean)
    page = open_report(pyo.SolverFactory("mal").solve(m, points=3).front, address="#point=0")
    assert rows(page, "constraints") == [["need", "equality", "+5"]] and "co2" not in text_of(page, "#prices-hint")
    page.click("#next")
    assert rows(page, "constraints") == [["need", "equality", "+12.5"]]  # 1.5 more clean and 0.5 less cheap
    assert "with no worse co2" in text_of(page, "#prices-hint")


@in_both_languages
def test_a_recorded_total_is_shown_at_each_point_and_can_be_limited(open_report, locale):
    totals = np.outer([4, 3, 2, np.nan], [1000.5, 1, 1, 10])
    page = open_report(depots(recorded_names=["fs.flow", "use[a]", "use[b]", "use[c]"], recorded=totals), locale)
    assert [row[4] for row in rows(page, "point-table")] == [
        local(cell, locale) for cell in ("4,002", "3,002", "2,001", "–")
    ]
    assert local("fs.flow 3,002", locale) in text_of(page, "#what")
    assert names_in(page, "components")[1] == "use[c] 20 to 40"
    page.select_option("#add-limit", "use[c]")
    field(page, "use[c] at most").fill("30")
    assert names_in(page, "point-table") == ["Point 1 ★", "Point 2"]


def test_what_is_constant_or_only_rounding_does_not_crowd_out_what_varies(open_report):
    names = ["price", "use[a]", "use[b]", "use[c]", "use[d]", "staff"]
    recorded = np.column_stack([np.full(4, 7.0), np.outer([4, 3, 2, 1], np.ones(5))])
    front = depots(objective_names=["jobs", "cost"], units=["jobs", "EUR"], recorded_names=names, recorded=recorded)
    front.alternatives = Alternatives.of(
        *(front, 1, front.objectives[[1, 1]], front.variables[[1, 2]], np.zeros(2), {}, []),
        recorded_names=names,
        recorded=recorded[[1, 1]] + [[0], [3e-12]],
    )
    page = open_report(front)
    assert page.locator("#limits b").all_inner_texts() == ["jobs", "cost", "staff"]
    assert page.locator("#what .entry span").all_inner_texts()[0] == "staff"
    assert rows(page, "alternative-table")[1][-1] == "3"
    assert "20 less jobs for" in text_of(page, "#trades")


def test_names_stay_text(open_report):
    names = ["</script><script>window.ran = 1</script>", '<img src=x onerror="window.ran = 1">', "<b>a</b>", "$x%{y}"]
    front = make_front(
        [[0, 1, 1, 0], [0.3, 0.3, 0.3, 0.3], [1, 0, 0, 1]],
        **{"objective_names": names, "variable_names": names, "constraint_names": names, "units": ["<i>", "", "", ""]},
        **{"variables": np.eye(3, 4), "discrete": [True] * 4, "plans": [0, 1, 2], "binding": np.ones((3, 4), bool)},
        selected=0,
    )
    page = open_report(front)
    assert names_in(page, "constraints") == names and all(name in text_of(page, "h1") for name in names)
    assert page.locator("#chart .xtick").all_text_contents()[2:] == names[2:]
    field(page, "$x%{y} at most").fill("0.5")
    page.reload()
    assert names_in(page, "point-table") == ["Point 0 ★", "Point 1"]
    assert page.evaluate("window.ran") is None and page.locator("body img, main i").count() == 0


# Keeping the choice.


@in_both_languages
def test_reloading_and_going_back_keep_the_choice(open_report, locale):
    page = open_report(depots(), locale)
    field(page, "Price of carbon").press_sequentially("25,5")
    field(page, "cost at most").fill("60k")
    page.get_by_role("button", name="Point 3", exact=True).click()
    page.reload()
    assert text_of(page, "#shown-name") == "Point 3" and len(rows(page, "point-table")) == 3
    assert field(page, "Price of carbon").input_value() == local("25.5", locale)
    assert field(page, "cost at most").input_value() == local("60,000", locale)
    page.go_back()
    expect(page.locator("#shown-name")).to_have_text("Point 2")
    page.go_back()
    expect(field(page, "cost at most")).to_have_value("")
    page.go_back()  # all four keys of the price were one step
    expect(page.locator("#shown-name")).to_have_text("Point 1")
    assert field(page, "Price of carbon").input_value() == ""


def test_a_garbled_address_opens_the_recommendation(open_report):
    page = open_report(depots(), address="#point=99&greatest.cost=abc&least.nothing=1&price.carbon=-1&view=%&up=x")
    assert text_of(page, "#shown-name") == "Point 1" and len(rows(page, "point-table")) == 4


@in_both_languages
def test_a_point_can_be_downloaded_printed_and_copied(open_report, locale):
    names = ["open[a]", "open[b]", "open[c]", "open[d]", '=1+"1"', "flow[1,a]"]
    page = open_report(depots(variable_names=names), locale, address="#point=2")
    with page.expect_download() as download:
        page.click("#download")
    lines = Path(download.value.path()).read_text("utf-8-sig").splitlines()
    table = dict(csv.reader(lines, delimiter=";" if locale == "de-DE" else ","))
    assert (table["cost"], table['\'=1+"1"'], table["flow[1,a]"]) == ("48000", "2", local("0.3", locale))
    page.click("#copy-options")
    expect(page.locator("#copied code")).to_have_text("front=False, select={'carbon': 160.0}")
    assert len(re.findall(rb"/Type\s*/Page\b", page.pdf(format="A4"))) == 1


# Phones and keyboards.


@in_both_languages
def test_on_a_phone_a_swipe_scrolls_the_page_and_a_tap_chooses(open_report, locale):
    page = open_report(parabolas(), locale, PHONE)
    assert page.evaluate("document.documentElement.scrollWidth") == PHONE["viewport"]["width"]
    dots = page.locator("#chart .point")
    x, y = centre(dots.nth(8))
    places, top = dots.evaluate_all("dots => dots.map(dot => dot.getAttribute('transform'))"), page.evaluate("scrollY")
    touch = page.context.new_cdp_session(page)
    for kind, rise in [("touchStart", 0), ("touchMove", 30), ("touchMove", 60), ("touchMove", 90)]:
        touch.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": [{"x": x, "y": y - rise}]})
    page.wait_for_function(f"scrollY > {top + 60}")
    touch.send("Input.dispatchTouchEvent", {"type": "touchCancel", "touchPoints": []})
    assert dots.evaluate_all("dots => dots.map(dot => dot.getAttribute('transform'))") == places
    assert text_of(page, "#shown-name") == "Point 5" and len(rows(page, "point-table")) == 10
    page.touchscreen.tap(*centre(dots.nth(2)))
    expect(page.locator("#shown-name")).to_have_text("Point 2")


def test_on_a_phone_no_figure_is_cut_off(open_report):
    values = 1.234e9 * np.array([[42, 77, 1, 2, 3], [77, 42, 3, 2, 1], [50, 50, 2, 1, 2], [60, 45, 2, 3, 2]])
    own = {name: getattr(depots(), name) for name in ("variable_names", "variables", "discrete", "plans")}
    front = make_front(values, **own, recorded_names=["capacity[solar]"], recorded=values[:, :1], selected=2)
    page = open_report(front, device=PHONE)
    edges = "all => all.map(each => each.getBoundingClientRect()).flatMap(box => [box.left, box.right])"
    for pane, figures in [("#chart", ".annotation-text"), ("#plan-table", "td"), ("#differences", "td")]:
        left, right = page.locator(pane).evaluate_all(edges)
        assert all(left <= edge <= right for edge in page.locator(f"{pane} {figures}").evaluate_all(edges)), pane
        assert page.locator(f"{pane} {figures}").count() > 10
    field(page, "f1 at most").fill("52345000000")
    field(page, "f1 at most").blur()
    expect(field(page, "f1 at most")).to_have_value("52.345B")
    assert rows(page, "point-values")[0] == ["f1", "51,828,000,000 −9,872,000,000 (−16%)"]
    for pane in ("#differences", "#point-values"):
        assert page.locator(f"{pane} .scroller").evaluate("table => table.scrollWidth <= table.clientWidth"), pane
    # Figures that take several lines each have their own heading.
    heading = "cell => getComputedStyle(cell, '::before').content"
    assert page.locator("#plan-table tbody td >> nth=6").evaluate(heading) == '"f5"'
    words_that_break = """() => {
        const texts = document.createTreeWalker(document.querySelector("main"), NodeFilter.SHOW_TEXT);
        const broken = [];
        while (texts.nextNode()) {
            for (const word of texts.currentNode.data.matchAll(/\\w+/g)) {
                const span = new Range();
                span.setStart(texts.currentNode, word.index);
                span.setEnd(texts.currentNode, word.index + word[0].length);
                if (span.getClientRects().length > 1) broken.push(word[0]);
            }
        }
        return broken;
    }"""
    assert page.evaluate(words_that_break) == []


def test_the_keyboard_alone_chooses_and_limits(open_report):
    page = open_report(parabolas())
    page.press("#chart", "ArrowRight")
    assert text_of(page, "#shown-name") == "Point 6"
    page.get_by_role("button", name="More reach").focus()
    for point in (7, 8):  # the button is drawn anew, and keeps the focus
        page.keyboard.press("Enter")
        assert text_of(page, "#shown-name") == f"Point {point}"
    slider = field(page, "cost at most, slider")
    for key in ["PageDown"] * 5 + ["ArrowLeft"] * 3:
        slider.press(key)
    assert field(page, "cost at most").input_value() == "48.5" and text_of(page, "#shown-name") == "Point 5"
    slider.press("End")
    assert text_of(page, "#points-title") == "All 11 points"


# Fronts of every size and age.


def test_a_large_front_builds_only_what_is_looked_at(open_report):
    count = 100_000
    variables = np.arange(5)[:, None] * np.arange(count)
    page = open_report(parabolas(5, variable_names=[f"flow[{j}]" for j in range(count)], variables=variables))
    assert names_in(page, "components")[0] == "flow[99999] 0 to 399,996"
    page.fill("#search", "flow 54321")
    assert rows(page, "variables") == [["flow[54321] 0 to 217,284 Set a limit", "108,642", ""]]
    page.click("#variables button")
    page.keyboard.press("Tab")
    page.keyboard.type("60k")
    assert names_in(page, "point-table") == ["Point 0", "Point 1"]
    assert page.locator("main *").count() < 2000


@pytest.mark.parametrize("version", [1, 2, 3, 4])
def test_a_front_of_each_released_format_opens(open_report, version):
    front = Front.read(Path(__file__).parent / "data" / f"version{version}.front")
    page = open_report(front)
    assert f"Recommended: point {front.selected}," in text_of(page, "#headline")
    assert text_of(page, "#points-title") == f"All {len(front)} points" and rows(page, "variables")
    assert ("Not proven" in text_of(page, "#how-sure")) == (version == 1)


def test_a_front_of_one_objective_or_none_shows_its_point(open_report):
    page = open_report(make_front([[1234567.5]]))
    assert rows(page, "point-values") == [["f1", "1,234,568"]] and "with the least f1" in text_of(page, "#headline")
    page = open_report(make_front([[]], variable_names=["x"], variables=[[3.0]], selected=0))
    assert rows(page, "variables") == [["x", "3", ""]] and not page.locator("#chart").is_visible()


def test_an_empty_front_has_no_report(tmp_path):
    with pytest.raises(ValueError, match="empty"):
        make_front(np.empty((0, 2))).to_html(tmp_path / "front.html")
