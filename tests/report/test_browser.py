"""The report and the notebook's explorer, in headless Chromium with no network."""

import io
import re

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import qscm_circuits as qc
from qscm_circuits.data.write import write_table
from qscm_circuits.report.style import COLOURS, TEXT_ON

pytestmark = pytest.mark.slow

PHONE = {"viewport": {"width": 360, "height": 740}, "has_touch": True, "is_mobile": True}
WALK = """() => {
    const seen = [], text = (selector) => document.querySelector(selector).textContent;
    for (let step = 0; step <= Number(document.getElementById("step").max); step++) {
        seen.push({
            gate: text(".gate.current b"), decision: text(".gate.current .decision"),
            cue: text(".gate.current .cue"), p: Number(text("#p-defensive")),
            brake: parseFloat(text(".choice .share")), chosen: text(".chosen span"),
        });
        document.getElementById("next").click();
    }
    return seen;
}"""


def choose(page, name):
    labels = page.locator("#driver option").all_text_contents()
    page.select_option("#driver", index=labels.index(name))


def place_of_state(page):
    return [float(page.locator("#state").get_attribute(name)) for name in ("cx", "cy")]


def test_the_explorer_shows_the_states_table(visit, report, panel, quantum, tmp_path):
    write_table(quantum.predict(panel), tmp_path / "states.csv")
    states = pd.read_csv(tmp_path / "states.csv").assign(action=panel["action"])
    refusing = states.loc[states["control_cttc"] == "redirected", "driver"].iloc[-1]
    page = visit(report)
    for name in ["<b>x</b>", "</script><!--", refusing]:
        choose(page, name)
        seen, expected = pd.DataFrame(page.evaluate(WALK)), states[states["driver"] == name]
        ends = seen[seen["gate"] == "Relax"]
        assert ends["p"].tolist() == expected["p_defensive"].round(4).tolist()
        assert ends["brake"].to_numpy() == pytest.approx(100 * expected["p_decelerate"].to_numpy(), abs=0.051)
        assert ends["chosen"].tolist() == [
            ["decelerate", "maintain", "accelerate"][a - 1] for a in expected.action
        ]
        assert seen.loc[seen["cue"] == "cttc", "decision"].tolist() == expected["control_cttc"].tolist()


def test_names_stay_text_and_every_figure_loads(visit, report, panel):
    page = visit(report)
    labels = page.locator("#driver option").all_text_contents()
    assert set(labels) == set(panel.drivers) >= {"<b>x</b>"}
    assert page.locator("#driver b").count() == 0
    assert page.evaluate("[...document.images].map((image) => image.naturalWidth > 0)") == [True] * 11


def test_buttons_keys_slider_timeline_and_play_all_step(visit, report):
    page = visit(report)
    step = page.locator("#step")
    page.click("#next")
    assert step.input_value() == "1"
    page.keyboard.press("ArrowRight")
    assert step.input_value() == "2"
    page.click("#back")
    assert step.input_value() == "1"
    page.keyboard.press("End")
    assert step.input_value() == step.get_attribute("max")
    page.locator("#timeline").click(position={"x": 5, "y": 50})
    assert step.input_value() == "0"
    step.fill("5")
    assert "sample 2 of" in page.inner_text("#sample")
    page.click(".gate.relaxation")
    assert step.input_value() == "8"

    page.clock.install()
    page.click("#play")
    page.clock.run_for(2000)
    page.click("#play")
    paused = step.input_value()
    page.clock.run_for(2000)
    assert int(step.input_value()) == int(paused) >= 11


@pytest.mark.parametrize("control", ["#driver", "#next", "#play", "#step"])
def test_the_keys_do_what_the_hint_says_whichever_control_has_the_focus(visit, report, control):
    page = visit(report)
    page.clock.install(time=0)
    page.clock.pause_at(60)
    page.select_option("#driver", index=1)
    page.click("#next")
    page.focus(control)
    for key, step, button in [
        ("ArrowRight", "2", "Play"),
        ("ArrowLeft", "1", "Play"),
        ("Space", "2", "Pause"),
        ("Space", "2", "Play"),
        ("End", page.get_attribute("#step", "max"), "Play"),
        ("Home", "0", "Play"),
    ]:
        page.keyboard.press(key)
        assert (page.input_value("#step"), page.inner_text("#play")) == (step, button), key
    before = place_of_state(page)
    page.keyboard.press("Shift+ArrowDown")
    assert place_of_state(page) != before
    assert page.input_value("#driver") == "1"


def test_the_keyboard_still_picks_a_driver_and_presses_a_button(visit, report):
    page = visit(report)
    page.press("#driver", "ArrowDown")
    page.press("#next", "Enter")
    assert (page.input_value("#driver"), page.input_value("#step")) == ("1", "1")


def test_a_phone_shows_the_reason_beside_a_long_id_and_thousands_in_full(visit, panel, tmp_path):
    frame = panel.head(4).to_frame()
    far = qc.read_panel(frame.assign(driver="recording-" * 12 + frame["driver"].astype(str), mdist=1250.0))
    view, cell = qc.report.explorer(far, drivers=[far.drivers[1]]), tmp_path / "cell.html"
    cell.write_text(f'<!doctype html><meta charset="utf-8">{view._repr_html_()}', encoding="utf-8")
    page = visit(cell, viewport=PHONE["viewport"]).frames[1]
    box = page.locator("#reason").bounding_box()
    assert page.inner_text("#reason") == page.get_attribute("optgroup", "label") == "asked for"
    assert 0 < box["x"] < box["x"] + box["width"] < 360
    assert "1,250 m" in page.locator(".gate .reading").all_text_contents()
    page.select_option("#driver", index=1)
    assert page.inner_text("#reason") == page.locator("optgroup").nth(1).get_attribute("label")


def shaded_sides(table):
    # The top rows of pixels lie above the header's text.
    pixels = plt.imread(io.BytesIO(table.screenshot()))
    return [bool(pixels[2, column, :3].mean() < 0.85) for column in (2, -3)]


def test_a_table_is_shaded_only_on_a_side_that_has_more_columns(visit, report):
    table = visit(report, **PHONE).locator("#estimates .qscm-table > div").first
    assert shaded_sides(table) == [False, True]
    table.evaluate("(table) => { table.scrollLeft = table.scrollWidth; }")
    assert shaded_sides(table) == [True, False]
    assert shaded_sides(visit(report).locator("#estimates .qscm-table > div").first) == [False, False]


def contrast(*colours):
    """The ratio that WCAG defines, for two colours as a browser writes them."""
    channels = np.array([re.findall(r"\d+", colour) for colour in colours], dtype=float) / 255
    linear = np.where(channels <= 0.04045, channels / 12.92, ((channels + 0.055) / 1.055) ** 2.4)
    dark, light = sorted(linear @ [0.2126, 0.7152, 0.0722] + 0.05)
    return light / dark


def test_the_state_bars_labels_can_be_read_on_every_colour(visit, report):
    page = visit(report)
    page.evaluate(
        """(pairs) => pairs.forEach(([background, color]) => Object.assign(
            document.querySelector(".bar").appendChild(document.createElement("i")).style, {background, color}
        ))""",
        [[fill, TEXT_ON[fill]] for fill in COLOURS],
    )
    pairs = page.locator(".bar i").evaluate_all(
        "(bars) => bars.map((bar) => getComputedStyle(bar)).map((look) => [look.color, look.backgroundColor])"
    )
    assert len(pairs) > len(COLOURS)
    assert min(contrast(*pair) for pair in pairs) >= 4.5


def test_dragging_turns_the_sphere_and_not_the_state(visit, report):
    page = visit(report)
    page.locator("#step").fill("7")
    before, p = place_of_state(page), page.inner_text("#p-defensive")
    page.drag_and_drop("#sphere", "#sphere", target_position={"x": 20, "y": 20})
    assert place_of_state(page) != pytest.approx(before, abs=5)
    assert page.inner_text("#p-defensive") == p
    page.dblclick("#sphere")
    assert place_of_state(page) == before


def test_a_phone_needs_no_sideways_scrolling_and_turns_the_sphere_by_touch(visit, report):
    page = visit(report, **PHONE)
    assert page.evaluate("document.documentElement.scrollWidth") == 360
    page.locator("#step").fill("7")
    page.locator("#sphere").scroll_into_view_if_needed()
    before, box = place_of_state(page), page.locator("#sphere").bounding_box()
    screen = page.context.new_cdp_session(page)
    for kind, shift in [("touchStart", 40), ("touchMove", 100), ("touchMove", 160)]:
        finger = {"x": box["x"] + shift, "y": box["y"] + shift}
        screen.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": [finger]})
    screen.send("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})
    assert place_of_state(page) != pytest.approx(before, abs=5)


def test_a_notebook_keeps_its_place_when_a_slider_moves(visit, panel, tmp_path):
    view, cell = qc.report.explorer(panel.head(4)), tmp_path / "cell.html"
    cell.write_text(f'<!doctype html><meta charset="utf-8">{view._repr_html_()}', encoding="utf-8")
    page = visit(cell)
    frame = page.frames[1]
    choose(frame, "<b>x</b>")
    frame.locator("#step").fill("4")
    frame.locator("#explorer").press("Shift+ArrowLeft")
    turned = frame.locator("#sphere .letter").first.get_attribute("x")

    view.sliders["theta_0"].value = 1.5
    page.evaluate("(html) => { document.body.innerHTML = html; }", view._repr_html_())
    frame = page.frame_locator("iframe")
    frame.locator(".gate.current.relaxation").wait_for()
    expected = qc.QSCM().states(panel.select("<b>x</b>"), view.params)["p_defensive"][0]
    assert float(frame.locator("#p-defensive").inner_text()) == round(expected, 4)
    assert frame.locator("#sphere .letter").first.get_attribute("x") == turned
    assert page.locator("pre").is_hidden()
