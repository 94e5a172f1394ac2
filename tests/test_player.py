"""The interactive figure, in Chromium, against fits that are made again here."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from dqaem.experiments import paired_runs, paper_data, paper_starts

expect = pytest.importorskip("playwright.sync_api").expect

NOTEBOOK = Path(__file__).parents[1] / "book" / "play.ipynb"
METHODS = [".dq-em", ".dq-dqaem"]

# For each start and first Γ, the chart's curves and the boxes of their labels.
EVERY_CHART = """root => {
  const [start, gamma] = root.querySelectorAll("select"), charts = [];
  for (const s of start.options) for (const g of gamma.options) {
    s.selected = g.selected = true;
    root.dispatchEvent(new Event("input"));
    charts.push([".dq-em", ".dq-dqaem"].map(method => {
      const [curve, label] = root.querySelectorAll(`.dq-chart ${method} :is(polyline, text)`);
      const {x, y, width, height} = label.getBBox();
      return {
        points: [...curve.points].map(p => [p.x, p.y]),
        name: label.textContent,
        box: [x, y, x + width, y + height],
      };
    }));
  }
  return charts;
}"""


@pytest.fixture(scope="module")
def runs():
    return paired_runs(paper_data(), paper_starts(12))


@pytest.fixture
def figure(page):
    page.goto("play.html")
    return page.locator(".dq-player")


def style(element, name):
    return element.first.evaluate("(e, name) => getComputedStyle(e).getPropertyValue(name)", name)


def colour(element, name):
    return np.array(re.findall(r"[\d.]+", style(element, name)), dtype=float)


def luminance(rgb):
    linear = np.where(rgb > 10, ((rgb / 255 + 0.055) / 1.055) ** 2.4, rgb / 255 / 12.92)
    return linear @ [0.2126, 0.7152, 0.0722]


def check_colours(figure, paper):
    for selector, name, least in [
        ("output", "color", 7),
        ("text", "fill", 7),
        (".dq-em .dq-ellipse", "stroke", 4.5),
        (".dq-dqaem .dq-ellipse", "stroke", 4.5),
        (".dq-truth", "stroke", 3),
    ]:
        dim, bright = sorted([paper, luminance(colour(figure.locator(selector), name))])
        assert (bright + 0.05) / (dim + 0.05) >= least, selector
    for part in (".dq-ellipse", ".dq-curve"):
        em, dqaem = (figure.locator(f"{method} {part}") for method in METHODS)
        marks = em, figure.locator(".dq-truth"), dqaem
        assert [colour(mark, "stroke").argmax() for mark in marks] == [0, 1, 2]  # red, green, blue
        assert style(em, "stroke-dasharray") != "none"
        assert style(dqaem, "stroke-dasharray") == "none"


def check_nothing_is_cut_off(figure, width):
    frame = figure.bounding_box()
    assert 0 <= frame["x"] < frame["x"] + frame["width"] <= width
    cut = figure.evaluate("""root => [...root.querySelectorAll("text, output, label, [role=img]")]
      .filter(e => {
        const inner = e.getBoundingClientRect();
        const outer = (e.ownerSVGElement ?? root).getBoundingClientRect();
        return inner.left < outer.left || inner.right > outer.right
          || inner.top < outer.top || inner.bottom > outer.bottom;
      }).map(e => e.textContent)""")
    assert cut == []


def test_it_opens_on_the_first_start_from_which_only_dqaem_succeeds(page, figure, runs):
    em, dqaem = runs
    number = np.flatnonzero(dqaem.success & ~em.success)[0] + 1
    expect(figure.locator("[name=start] option")).to_have_count(12)
    expect(figure.locator("[name=start] option:checked")).to_have_text(str(number))
    expect(figure.locator("output b")).to_have_text(["EM is off target", "DQAEM is on target"])
    expect(page.locator("article.bd-article")).to_contain_text(f"of start {number}. We chose")
    expect(figure.locator(".dq-waiting")).to_have_count(0)


def test_each_start_reports_its_own_verdict_and_shortfall(figure, runs):
    best = max(fit.log_likelihood for each in runs for fit in each.fits)
    for s in range(12):
        figure.locator("[name=start]").select_option(label=str(s + 1))
        for words, each in zip(figure.locator("output").all_inner_texts(), runs, strict=True):
            assert ("on target" in words) == each.success[s]
            shown = float(re.search(r"shortfall (\S+) nats", words)[1])
            assert shown == pytest.approx(best - each.fits[s].log_likelihood, abs=0.06)


def test_the_segments_are_the_loadings_and_the_ellipses_lie_two_deviations_out(figure, runs):
    s = int(figure.locator("[name=start]").input_value())
    for method, each in zip(METHODS, runs, strict=True):
        model = each.fits[s].model
        ends, outlines = (
            np.array(figure.locator(f"{method} {part}").evaluate_all(script)) * [0.01, -0.01]
            for part, script in [
                ("line", "all => all.map(e => [1, 2].map(i => [e['x' + i], e['y' + i]]"
                         ".map(length => length.baseVal.value)))"),
                ("polygon", "all => all.map(e => [...e.points].map(p => [p.x, p.y]))"),
            ]
        )  # fmt: skip
        assert_allclose(ends.mean(axis=1), model.means, atol=0.006)
        assert_allclose((ends[:, 1] - ends[:, 0]) / 2, model.loadings[..., 0], atol=0.006)
        for outline, mean, loading in zip(outlines, model.means, model.loadings, strict=True):
            precision = np.linalg.inv(loading @ loading.T + np.diag(model.noise))
            squares = ((outline - mean) @ precision * (outline - mean)).sum(axis=1)
            assert_allclose(np.sqrt(squares), 2, rtol=0.1)


def test_the_ellipses_are_clipped_to_the_frame(figure):
    figure.locator("[name=step]").press("Home")
    panel = figure.locator(".dq-pair svg[role=img]").first
    # Hit testing sees only what is painted, and the filling makes a whole ellipse count.
    seen = panel.evaluate("""panel => {
      panel.scrollIntoView({block: "center", behavior: "instant"});
      const ellipses = [...panel.querySelectorAll(".dq-ellipse")];
      ellipses.forEach(e => e.style.fill = "black");
      const frame = panel.querySelector("rect").getBoundingClientRect();
      const crossed = y => Array.from({length: frame.width}, (_, x) => frame.left + x)
        .some(x => document.elementsFromPoint(x, y).some(e => ellipses.includes(e)));
      return {inside: crossed(frame.bottom - 3), outside: crossed(frame.bottom + 3)};
    }""")
    assert seen == {"inside": True, "outside": False}


def test_every_chart_holds_all_steps_and_separates_the_last_nats(figure):
    ticks = figure.locator(".dq-chart path[opacity]").evaluate_all(
        "all => all.map(e => [e.nextSibling.textContent, e.getBBox().y])"
    )
    zero, one = dict(ticks)["0"], dict(ticks)["1"]
    assert zero - one > zero / 10
    charts = figure.evaluate(EVERY_CHART)
    heights = np.array([[curve["points"] for curve in chart] for chart in charts])[..., 1]
    assert heights.shape[:2] == (60, 2)
    assert -0.01 < heights.min() < heights.max() < zero + 0.01
    assert (heights[..., 1] > heights[..., 0]).all()  # the first step is drawn, and not capped


def test_every_label_lies_by_its_own_curve_and_covers_neither(figure):
    def distance(box, points):
        x = np.arange(400)
        line = np.column_stack([x, np.interp(x, *np.transpose(points))])
        return np.linalg.norm(line - line.clip(box[:2], box[2:]), axis=1).min()

    for em, dqaem in figure.evaluate(EVERY_CHART):
        assert [em["name"], dqaem["name"]] == ["EM", "DQAEM"]
        for own, other in [(em, dqaem), (dqaem, em)]:
            near, far = (distance(own["box"], curve["points"]) for curve in (own, other))
            assert 0 < near < 12
            assert near <= far + 0.5


@pytest.mark.parametrize("theme", ["light", "dark"])
def test_the_colours_suit_the_theme(page, theme):
    page.emulate_media(color_scheme=theme)
    page.goto("play.html")
    expect(page.locator("html")).to_have_attribute("data-theme", theme)
    figure = page.locator(".dq-player")
    paper = luminance(colour(figure, "background-color"))
    assert (paper < 0.1) == (theme == "dark")
    assert style(figure.locator(".."), "background-color") == "rgba(0, 0, 0, 0)"
    check_colours(figure, paper)


def test_the_stored_output_works_with_no_theme_even_on_a_black_page(page):
    cells = json.loads(NOTEBOOK.read_text(encoding="utf-8"))["cells"]
    outputs = [output["data"] for cell in cells for output in cell.get("outputs", [])]
    (html,) = ("".join(data["text/html"]) for data in outputs if "text/html" in data)
    assert len(html.encode()) < 1e6
    page.set_content(f'<body style="background: black; color: white">{html}')
    figure = page.locator(".dq-player")
    expect(figure.locator(".dq-ellipse")).to_have_count(6)
    assert style(figure, "background-color") == "rgb(255, 255, 255)"
    check_colours(figure, paper=1)


@pytest.mark.parametrize("width", [390, 1280])
def test_it_is_legible(page, figure, width):
    page.set_viewport_size({"width": width, "height": 800})
    figure.locator("[name=step]").press("Home")  # where the readings are longest
    check_nothing_is_cut_off(figure, width)
    pixels = figure.locator("text, output, label").evaluate_all(
        "all => all.map(e => parseFloat(getComputedStyle(e).fontSize) * (e.getCTM?.().a ?? 1))"
    )
    assert min(pixels) >= 12
    assert not re.search(r"gamma|\w_\w|undefined|NaN", figure.inner_text())


def test_it_prints_whole_and_dark_on_white_from_the_dark_theme(page):
    page.emulate_media(media="print", color_scheme="dark")
    page.set_viewport_size({"width": 680, "height": 960})  # inside the margins of A4 and Letter
    page.goto("play.html")
    expect(page.locator("html")).to_have_attribute("data-theme", "dark")
    figure = page.locator(".dq-player")
    check_nothing_is_cut_off(figure, 680)
    assert figure.bounding_box()["height"] < 960
    assert style(figure, "break-inside") == "avoid"
    check_colours(figure, paper=1)


def test_the_interactive_figure_responds_to_the_keyboard(figure):
    em, dqaem = figure.locator(".dq-pair svg[role=img]").all()
    seen = [(em.inner_html(), dqaem.inner_html())]
    for control, key in [("step", "Home"), ("start", "End"), ("step", "End"), ("gamma", "End")]:
        figure.locator(f"[name={control}]").press(key)
        seen.append((em.inner_html(), dqaem.inner_html()))
    assert len({right for _, right in seen}) == 5
    assert len({left for left, _ in seen}) == 4  # Γ leaves EM alone

    button, step = figure.locator("button"), figure.locator("[name=step]")
    button.press("Enter")
    expect(button).to_have_text("Pause")
    expect(step).to_have_attribute("aria-valuetext", re.compile(r"step [1-9]\d?$"))
    step.press("Home")
    expect(button).to_have_text("Play")
    expect(figure.locator("output").last).to_contain_text("Γ = 10,")
