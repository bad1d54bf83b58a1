from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure

from qscm_circuits.circuits import Episode
from qscm_circuits.errors import InputError
from qscm_circuits.spec.gates import GateSequence
from tests.circuits.reference import EVENTFUL


def test_text_marks_redirected_gates_and_classical_steps():
    text = replace(EVENTFUL, driver=7, simulated=True).draw()
    assert text.startswith("Driver 7 (simulated): 6 samples")
    assert "─RX(2.00)──Geo*(0.60, 2.54)──RZ(0.10)──[Relax]───  P(defensive) = 0.970" in text
    for mark in ("cttc: redirected", "dist: clamped", "cttc: held", "[Hold]", "[ ] marks a classical step"):
        assert mark in text
    assert "Cut short" not in text


def test_a_long_episode_is_cut_with_a_notice():
    text = EVENTFUL.draw("replay", max_samples=2)
    assert text.count("Rot*") == 2
    assert "only the first 2 of 6 samples" in text

    text = EVENTFUL.draw("postselected")
    assert text.count("Keep 0") == 5
    assert "only the first 5 of 6 samples" in text
    assert f"{EVENTFUL.head(5).estimate('postselected').success_probability:.1%} of them" in text


def test_many_cues_wrap():
    gates = GateSequence(tuple(f"c{place}" for place in range(20)), ("z",) * 20)
    text = Episode(gates=gates, angles=np.ones((1, 20))).draw()
    assert text.count("RZ(1.00)") == 20
    assert max(map(len, text.splitlines())) < 100


def test_the_image_shows_every_gate_and_keeps_names_as_text():
    ax = Figure().subplots()
    assert replace(EVENTFUL, driver=r"$\nonsense{$").plot(ax=ax) is ax
    ax.figure.draw_without_rendering()
    assert len(ax.patches) == len(EVENTFUL.trace())
    assert sum(patch.get_linewidth() == 2 for patch in ax.patches) == 4
    assert r"Driver $\nonsense{$" in ax.get_title("left")


@pytest.mark.parametrize(
    ("name", "form", "start"),
    [("a.PNG", "steps", b"\x89PNG"), ("a.svg", "postselected", b"<?xml"), ("a.pdf", "replay", b"%PDF")],
)
def test_images_are_saved(tmp_path, name, form, start):
    EVENTFUL.head(2).save_image(tmp_path / name, form)
    assert (tmp_path / name).read_bytes().startswith(start)


def test_an_unknown_image_format_is_refused(tmp_path):
    with pytest.raises(InputError, match="Unknown image format"):
        EVENTFUL.save_image(tmp_path / "a.docx")
    assert not list(tmp_path.iterdir())
