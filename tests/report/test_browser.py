"""The report and the notebook's explorer, in headless Chromium with no network."""

import pandas as pd
import pytest

import qscm_circuits as qc
from qscm_circuits.data.write import write_table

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
    page.select_option("#driver", index=[label.split(" · ")[0] for label in labels].index(name))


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
    assert {label.split(" · ")[0] for label in labels} == set(panel.drivers) >= {"<b>x</b>"}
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
