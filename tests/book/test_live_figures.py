"""The two live figures, in Chromium, against the package."""

from dataclasses import replace

import numpy as np
import pytest
import references as ref
from conftest import pixels
from scipy.linalg import expm

from dqaem import MFA, Schedule, fit, log_likelihood, quantum_posterior, step, variance_inflation
from dqaem.experiments import Protocol

expect = pytest.importorskip("playwright.sync_api").expect

PROTOCOL = Protocol(n_starts=20)
OPENING = 11  # the start that the figure opens on
NOISE, GAMMA = PROTOCOL.start_noise, PROTOCOL.schedule.gamma[0]
RUN = """([shape, seed, noise, method, gamma]) => {
  const { sample, guess, run, logLikelihood, onTarget } = dqaemSteps, rows = sample(shape);
  const path = run(rows, guess(seed, noise), method, gamma);
  return [rows, path, logLikelihood(rows, path.at(-1)), onTarget(path.at(-1))];
}"""


@pytest.fixture
def live(page):
    page.goto("intro.html")
    centre = "x => x.scrollIntoView({behavior: 'instant', block: 'center'})"
    page.locator("form.live").evaluate(centre)
    return page.locator("form.live")


def as_model(x):
    weights, means, loadings = zip(
        *((each["weight"], each["mean"], each["loadings"]) for each in x["components"]), strict=True
    )
    return MFA(weights, means, loadings, x["noise"])


def ends(live, baseline, dqaem):
    expect(live.locator("[name=clock]")).to_contain_text("Step 500")
    expect(live.locator("output")).to_contain_text([f"{baseline} target", f"{dqaem} target"])


@pytest.mark.parametrize(
    ("shape", "noise", "method", "gamma"),
    [
        ("round", NOISE, "EM", GAMMA),
        ("round", NOISE, "DQAEM", GAMMA),
        ("long", 1e-4, "DQAEM", 1e9),
        ("long", 0.01, "line", 2),
    ],
)
def test_its_steps_are_the_packages(live, shape, noise, method, gamma):
    rows, path, likelihood, hit = live.page.evaluate(RUN, [shape, 1, noise, method, gamma])
    Y, path = np.array(rows), [as_model(x) for x in path]
    gammas = Schedule.linear(gamma * (method != "EM")).gamma
    for t in [*range(0, 200, 9), 199, 200, 499]:
        held = Schedule(gammas[min(t, 200)])
        expected = fit(Y, path[t], held, max_iter=1).model
        if method == "line":
            expected = step(Y, path[t], gamma=held.gamma[0], rule=variance_inflation)
        ref.assert_same_model(path[t + 1], expected, rtol=0, atol=1e-8)
    assert likelihood == pytest.approx(log_likelihood(Y, path[-1]), abs=1e-8)
    assert hit == PROTOCOL.on_target(path[-1].means)


def test_it_runs_the_protocol_from_the_start_at_which_dqaem_leads_most(live):
    em, dqaem = PROTOCOL.run().values()
    heights = np.array([[x.log_likelihood for x in runs.fits] for runs in (em, dqaem)])
    assert np.argmax(heights[1] - heights[0]) == OPENING
    ends = [f"{height:.1f}".replace("-", "−") for height in heights[:, OPENING]]
    expect(live.locator("output")).to_contain_text(ends)


def state(form):
    """What the controls say, and what is drawn and written."""
    values = form.locator("input, select").evaluate_all("all => all.map(x => x.value)")
    shapes = form.locator("path").evaluate_all("all => all.map(x => x.getAttribute('d'))")
    return values, hash(tuple(shapes)), form.text_content()


def centre(element):
    box = element.bounding_box()
    return box["x"] + box["width"] / 2, box["y"] + box["height"] / 2


def drag(handle, right, down):
    mouse, (x, y) = handle.page.mouse, centre(handle)
    mouse.move(x, y)
    mouse.down()
    mouse.move(x + right, y + down, steps=3)
    mouse.up()


def swipe(page, x, y, down, right=0):
    touch = page.context.new_cdp_session(page)
    touch.send("Emulation.setTouchEmulationEnabled", {"enabled": True})
    for kind, shares in [("Start", [0]), ("Move", [0.5]), ("Move", [1]), ("End", [])]:
        fingers = [{"x": x + share * right, "y": y + share * down} for share in shares]
        touch.send("Input.dispatchTouchEvent", {"type": f"touch{kind}", "touchPoints": fingers})


def places(live):
    """The three starting means, as the second picture shows them."""
    read = "all => all.slice(3).map(x => [x.cx.baseVal.value, x.cy.baseVal.value])"
    return np.array(live.locator(".live-handle").evaluate_all(read))


def test_each_thing_to_try_does_what_the_page_says_in_the_order_written(live):
    things = iter(live.page.locator("article ol").first.locator("li").all_text_contents())

    def begin(words):
        assert next(things).startswith(f"Press Reset, {words}")
        live.get_by_role("button", name="Reset").click()

    assert next(things).startswith("Drag a circle")
    drag(live.locator(".live-handle").first, -50, 50)
    begin("and choose EM + one line")
    ends(live, "off", "on")
    live.locator("[name=baseline]").select_option("line")
    ends(live, "on", "on")
    begin("choose the long clusters, and raise Γ to 0.5")
    live.locator("[name=shape]").select_option("long")
    ends(live, "off", "on")  # so it takes both the shape and the strong Γ
    live.locator("[name=gamma]").fill("0.5")
    ends(live, "off", "off")
    assert list(things) == []


def test_em_succeeds_from_a_large_noise_and_from_a_lucky_start(live):
    live.locator("[name=noise]").fill("1")
    ends(live, "on", "on")
    live.get_by_role("button", name="Reset").click()
    for _ in range(3):
        live.locator("[name=next]").click()
    expect(live.locator("output").first).to_contain_text("on target")


def test_on_a_phone_the_figure_is_on_the_first_screen_and_the_things_to_try_are_near(live):
    figure, things = live.bounding_box(), live.page.locator("article ol").first.bounding_box()
    assert figure["y"] + live.page.evaluate("scrollY") < 550  # so EM's panel shows whole
    assert things["y"] - figure["y"] - figure["height"] < 250


def test_reset_undoes_every_change(live):
    opening = state(live)
    drag(live.locator(".live-handle").first, -50, 50)
    live.locator("[name=next]").click()
    for name, value in ("baseline", "line"), ("shape", "long"):
        live.locator(f"[name={name}]").select_option(value)
    for name, value in ("noise", "1"), ("gamma", "5"), ("gamma", ""), ("step", "3"):
        live.locator(f"[name={name}]").fill(value)
    live.get_by_role("button", name="Reset").click()
    assert state(live) == opening


@pytest.mark.parametrize("name", ["intro", "paper/path-integral"])
def test_after_back_the_picture_agrees_with_its_controls(page, name):
    page.goto(f"{name}.html")
    form = page.locator("form.live")
    opening = state(form)
    for control in form.locator("select, [type=range]").all():
        control.press("ArrowDown")
    chosen = state(form)
    assert chosen != opening
    page.goto("genindex.html")
    page.go_back()
    assert state(form) in (opening, chosen)  # a browser may keep the whole page alive


def test_a_mean_follows_the_keys(live):
    handle, before = live.locator(".live-handle").nth(2), places(live)
    handle.press("ArrowRight")
    handle.press("ArrowUp")
    np.testing.assert_allclose(places(live)[2], before[2] + 0.1, atol=1e-6)
    assert live.page.url.endswith("intro.html")


@pytest.mark.parametrize("device", ["mouse", "finger"])
def test_each_mean_can_be_dragged_though_two_overlap(live, device):
    for w in range(3):
        live.locator("[name=restore]").dispatch_event("click")
        handle, before = live.locator(".live-handle").nth(w), places(live)
        results, scrolled = live.locator("output").all_text_contents(), centre(live)
        if device == "mouse":
            drag(handle, 0, 40)
        else:
            swipe(live.page, *centre(handle), 40)
        expect(live.locator("output")).not_to_have_text(results)
        expect(handle).to_be_focused()
        np.testing.assert_allclose(
            before - places(live), np.outer(np.eye(3)[w], [0, 0.5]), atol=0.3
        )
        assert centre(live) == pytest.approx(scrolled, abs=2)  # a scroll would move it by 40


def test_a_swipe_beside_the_circles_scrolls_the_page(live):
    (x, y), before = centre(live.locator("svg").first), state(live)
    scrolled = live.page.evaluate("scrollY")
    swipe(live.page, x + 100, y, 100)
    live.page.wait_for_function(f"scrollY < {scrolled}")
    assert state(live) == before


@pytest.mark.parametrize("slider", ["[data-sets=gamma]", "[name=step]"])
def test_a_scroll_that_begins_on_a_slider_leaves_it_alone(live, slider):
    (x, y), before = centre(live.locator(slider)), state(live)
    scrolled = live.page.evaluate("scrollY")
    swipe(live.page, x + 40, y, -100)
    live.page.wait_for_function(f"scrollY > {scrolled}")
    assert state(live) == before


def test_a_finger_that_moves_along_a_slider_moves_it(live):
    swipe(live.page, *centre(live.locator("[name=step]")), 0, right=-100)
    expect(live.locator("[name=clock]")).to_contain_text("Step 0,")


def in_the_frame(live, parts):
    """Whether these parts lie wholly within their picture, and clear of the line of status."""
    return live.locator(parts).evaluate_all("""all => all.length > 0 && all.every(x => {
      const box = each => each.getBoundingClientRect();
      const part = box(x), frame = box(x.closest("svg"));
      const status = box(x.closest(".live-panel").querySelector("output"));
      return part.left >= frame.left && part.right <= frame.right
        && part.top >= frame.top - 1 && part.bottom <= frame.bottom + 1
        && (part.top >= status.bottom - 1 || part.bottom <= status.top);
    })""")


@pytest.mark.parametrize("shape", ["round", "long"])
def test_the_rows_and_the_fits_stay_in_the_frame(live, shape):
    live.locator("[name=shape]").select_option(shape)
    for gamma in "0.1", "0.5", "5":
        live.locator("[name=gamma]").fill(gamma)
        assert in_the_frame(live, ".live-rows, .live-fit, .live-trail")


@pytest.mark.parametrize(("right", "down"), [(-170, 250), (170, -170)])
def test_a_circle_cannot_be_dragged_out_of_sight(live, right, down):
    live.locator("[name=shape]").select_option("long")
    drag(live.locator(".live-handle").first, right, down)
    assert np.abs(places(live)[0]).min() > 2
    assert in_the_frame(live, ".live-handle")
    live.locator("[name=shape]").select_option("round")
    assert in_the_frame(live, ".live-handle")


def test_the_picture_is_still_a_picture_after_a_mean_is_moved(live):
    picture = live.locator("svg").first
    handle = picture.locator(".live-handle").last  # which lies on top of the others
    before = pixels(picture)
    handle.press("ArrowLeft")
    expect(handle).to_be_focused()
    expect(live.locator("[name=clock]")).to_contain_text("Step 500")
    repainted = np.abs(pixels(picture) - before).max(axis=2) > 60
    assert repainted.mean() < 0.1  # the ellipses move, and little else


def test_a_drag_redraws_both_whole_paths_before_the_mouse_is_released(live):
    page, handle = live.page, live.locator(".live-handle").nth(2)
    handle.hover()
    box = handle.bounding_box()
    page.mouse.down()
    page.mouse.move(box["x"] - 30, box["y"] - 10)
    first = PROTOCOL.starts()[OPENING]
    means = np.array(first.means)
    trails = live.locator(".live-trail").evaluate_all("all => all.map(x => x.getAttribute('d'))")
    drawn = [
        [[point.split(",") for point in each.split("m")[0].split("L")] for each in d.split("M")[1:]]
        for d in trails
    ]
    means[2] = drawn[0][2][0]
    assert np.abs(means - first.means).max() > 0.3
    runs = PROTOCOL.run(starts=[replace(first, means=means)]).values()
    for points, run in zip(drawn, runs, strict=True):
        expected = run.fits[0].path.means.swapaxes(0, 1)
        np.testing.assert_allclose(np.array(points, float), expected, atol=1e-6)


@pytest.mark.parametrize(("name", "value"), [("gamma", ""), ("noise", "-1")])
def test_a_bad_value_is_named_and_the_other_controls_still_work(live, name, value):
    box, problem = live.locator(f"[name={name}]"), live.get_by_role("alert")
    last = box.input_value()
    box.fill(value)
    expect(problem).to_contain_text(f"to a billion. The pictures still use {last}.")
    ends(live, "off", "on")
    if name == "gamma":
        live.locator("[name=noise]").fill("1")
        ends(live, "on", "on")
    else:
        live.locator("[name=gamma]").fill("0")
        ends(live, "off", "off")
    box.fill(last)
    expect(problem).to_be_empty()


def test_a_zero_is_named_only_once_the_reader_has_left_its_box_and_no_button_moves(live):
    box, problem = live.locator("[name=noise]"), live.get_by_role("alert")
    reset = live.locator("[name=restore]")
    before = reset.evaluate("x => x.offsetTop")
    box.fill("0")
    expect(problem).to_be_empty()
    box.blur()
    expect(problem).to_contain_text("must be a number")
    assert reset.evaluate("x => x.offsetTop") == before


def test_a_change_keeps_the_step(live):
    live.locator("[name=step]").fill("0")
    live.locator("[name=noise]").fill("1")
    expect(live.locator("[name=clock]")).to_contain_text("Step 0,")


def test_the_slider_sets_the_box(live):
    live.locator("[data-sets=gamma]").fill("2")
    expect(live.locator("[name=gamma]")).to_have_value("100")
    live.locator("[name=step]").fill("100")
    expect(live.locator("[name=clock]")).to_have_text("Step 100, Γ = 50")


def test_an_arrow_key_takes_a_small_step_in_a_box(live):
    box = live.locator("[name=gamma]")
    box.press("ArrowUp")
    expect(box).to_have_value("0.13")
    box.press("ArrowDown")
    expect(box).to_have_value("0.1")


@pytest.mark.parametrize(
    ("name", "value", "key"),
    [("gamma", "0", "ArrowDown"), ("gamma", "5000", "ArrowUp"), ("noise", "0.000001", "ArrowDown")],
)
def test_a_value_beyond_the_slider_shows_whole_and_no_key_moves_it_the_wrong_way(
    live, name, value, key
):
    box = live.locator(f"[name={name}]")
    box.fill(value)
    box.press(key)
    expect(box).to_have_value(value)
    assert box.evaluate("x => x.scrollWidth <= x.clientWidth")


def test_a_small_phone_shows_both_outcomes_beside_a_reset_that_nothing_covers(live):
    live.page.set_viewport_size({"width": 360, "height": 640})
    for edge in "start", "end":  # the second scrolls up, which a theme may answer with a button
        live.evaluate("(x, block) => x.scrollIntoView({behavior: 'instant', block})", edge)
        live.page.wait_for_timeout(500)
    for part in live.locator("strong, output, input, select, button").all():
        expect(part).to_be_in_viewport(ratio=0.95)
    uncovered = """all => all.every(x => {
      const { left, right, y, height } = x.getBoundingClientRect();
      const above = across => document.elementFromPoint(across, y + height / 2);
      return [left + 4, right - 4].every(across => x.parentNode.contains(above(across)));
    })"""
    assert live.locator("strong, output, button").evaluate_all(uncovered)


def test_paper_gets_the_still_picture(live):
    still = live.page.locator("#figure-intro img")
    expect(still).to_be_hidden()
    live.page.emulate_media(media="print")
    expect(still).to_be_visible()
    expect(live).to_be_hidden()


X, SLOPE = np.linspace(-2, 2, 81), np.diff(np.eye(81), axis=0) / 0.05
H, K = 8 * (X**2 - 1) ** 2 + 1.5 * X, SLOPE.T @ SLOPE / 2


@pytest.fixture
def beads(page):
    page.goto("paper/path-integral.html")
    return page.locator("form.live-beads")


def test_the_beads_are_the_packages_and_the_ring_lies_where_they_do(beads):
    for gamma, M in (0.01, 128), (0.5, 1), (3, 2), (3, 16), (10, 64):
        r, ring = (
            beads.page.evaluate(f"dqaemBeads.{x}({gamma}, {M})") for x in ("posterior", "ring")
        )
        expected = quantum_posterior([H], K, gamma=gamma * (M > 1), beads=M)[0][0]
        np.testing.assert_allclose(r, expected, atol=1e-9)
        R = np.exp(-(H + H[:, None]) / M / 2) * expm(-gamma * K / M)
        powers = [np.linalg.matrix_power(R, j) for j in range(M + 1)]
        where = sum(powers[j][40] * powers[M - j][:, 40] for j in range(M))
        shares = np.interp(ring, np.r_[X - 0.025, 2.025], np.r_[0, where.cumsum() / where.sum()])
        np.testing.assert_allclose(shares, (np.arange(M) + 0.5) / M, atol=1e-6)


def test_the_ring_stretches_by_key_and_by_finger(beads):
    def width():
        return beads.locator(".live-springs").evaluate("x => x.getBBox().width")

    share = quantum_posterior([H], K, gamma=3, beads=16)[0][0, 41:].sum()
    before, beyond = (ref.quoted("paper/path-integral", key) for key in ("before", "beyond"))
    for words in f"{100 * share:.1f} % of", f"{before} % in EM and {beyond} % for the quantum":
        expect(beads.locator("output")).to_contain_text(words)
    slack, before, slider = width(), pixels(beads.locator("svg")), beads.locator("[name=gamma]")
    slider.press("Home")
    assert width() < slack / 5
    assert 0.01 < (np.abs(pixels(beads.locator("svg")) - before).max(axis=2) > 60).mean() < 0.2
    box = slider.bounding_box()
    swipe(beads.page, box["x"] + box["width"] - 2, box["y"] + box["height"] / 2, 0)
    expect(beads).to_contain_text("Γ = 10")
    assert width() > slack
    beads.locator("[name=beads]").press("ArrowRight")
    expect(beads).to_contain_text("M = 32 beads")
    assert beads.page.url.endswith("path-integral.html")
    beads.locator("[name=beads]").press("End")
    assert beads.locator(".live-springs").evaluate("x => x.getBBox().y") > -200  # the frame's top


def test_the_hill_never_changes_and_one_bead_is_em(beads):
    hill = beads.locator(".live-energy").get_attribute("d")
    for name in "gamma", "beads":
        beads.locator(f"[name={name}]").press("End")
    assert beads.locator(".live-energy").get_attribute("d") == hill
    alone = beads.page.evaluate("dqaemBeads.posterior(3, 1)")
    np.testing.assert_allclose(alone, np.exp(-H) / np.exp(-H).sum(), atol=1e-9)


def test_without_scripts_each_has_its_still_picture(phone):
    context, base = phone
    with context.browser.new_context(base_url=base, java_script_enabled=False) as plain:
        tab = plain.new_page()
        for name, figure in ("intro", "intro"), ("paper/path-integral", "ring"):
            tab.goto(f"{name}.html")
            expect(tab.locator(f"#figure-{figure} img")).to_be_visible()
