from dataclasses import replace

import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.text import Text

import qscm_circuits as qc
from qscm_circuits import report
from qscm_circuits.circuits import Episode
from tests.trajectories import scenes

BROKEN_MATHS = r"$\oops$"
OF_DATA = {
    "bloch": lambda f, ax: report.plot_bloch(f("episode"), ax),
    "circuit": lambda f, ax: report.plot_circuit(f("episode"), ax),
    "episode": lambda f, ax: report.plot_episode(f("episode"), ax),
    "cumulative": lambda f, ax: report.plot_cumulative_difference(
        f("panel"), f("quantum"), f("classical"), ax, labels=(BROKEN_MATHS, "other")
    ),
    "histogram": lambda f, ax: report.plot_defensive_histogram(f("panel"), {BROKEN_MATHS: f("quantum")}, ax),
    "distributions": lambda f, ax: report.plot_distributions(f("panel"), f("panel"), ax, columns="cttc")[0],
    "response": lambda f, ax: report.plot_response_curve(f("quantum"), "dev", ax),
    "slice": lambda f, ax: report.plot_likelihood_slice(f("panel"), f("quantum"), "k_dist", ax, points=5),
    "held out": lambda f, ax: report.plot_held_out(
        replace(f("comparison"), titles={"classical": BROKEN_MATHS, "logit": "other"}), ax
    ),
}


@pytest.fixture
def episode():
    return Episode(angles=[[2.2, 0, 0.4], [2, 0.6, 0.1]], relaxation=0.2, driver=BROKEN_MATHS, simulated=True)


def texts(ax):
    return " ".join(text.get_text() for text in ax.findobj(Text))


@pytest.mark.parametrize("name", OF_DATA)
def test_a_plot_uses_the_given_axes_says_simulated_and_leaves_text_and_settings_alone(name, request):
    ax, settings = plt.subplots()[1], dict(mpl.rcParams)
    assert OF_DATA[name](request.getfixturevalue, ax) is ax
    ax.figure.canvas.draw()  # Fails on text that is read as mathematics.
    assert "simulated" in texts(ax)
    assert dict(mpl.rcParams) == settings
    assert plt.get_fignums() == [ax.figure.number]


def test_amplitudes_and_bloch_vectors_land_in_the_same_place():
    def marks(states):
        lines = report.plot_bloch(states, view=(0, 0)).lines
        return np.array([line.get_xydata()[0] for line in lines if line.get_marker() == "o"])

    from_the_x_axis = np.array([[0, 1], [0, -1], [1, 0]])
    assert marks([[1, 0], [0, 1j], [0.5**0.5, 0.5**0.5 * 1j]]) == pytest.approx(from_the_x_axis)
    assert marks([[0, 0, 1], [0, 0, -1], [0, 1, 0]]) == pytest.approx(from_the_x_axis)


@pytest.mark.parametrize("states", [[1, 1], [0, 0, 2], [0, 1j, 0], [np.nan, 0], [1, 0, 0, 0], "up"])
def test_what_is_not_a_state_is_refused(states):
    with pytest.raises(qc.InputError, match="two amplitudes"):
        report.plot_bloch(states)


def test_only_rz_keeps_the_probability():
    captions = [
        t.get_text() for t in report.plot_pauli_rotations(angle=np.pi / 2).texts if "→" in t.get_text()
    ]
    assert [caption[-11:] for caption in captions] == ["0.00 → 0.50", "0.50 → 0.50", "0.00 → 0.50"]


@pytest.mark.parametrize("angle", [0.05, 0.9, np.pi])
def test_the_blocked_state_stalls_and_the_redirected_one_goes_on(angle):
    before, after = np.sin(1.95 / 2) ** 2, np.sin(min(1.95 + angle, np.pi) / 2) ** 2
    drawn = texts(report.plot_safeguard(angle=angle))
    assert f"{before:.2f} → {before:.2f}" in drawn
    assert f"{before:.2f} → {after:.2f}" in drawn


def test_an_episode_is_drawn_at_its_states(panel, quantum):
    line = report.plot_episode(quantum.model.episode(panel, quantum)).lines[0]
    assert line.get_ydata()[1:] == pytest.approx(quantum.predict(panel.head(1))["p_defensive"].to_numpy())


def test_the_cumulative_difference_ends_at_the_difference_in_likelihood(panel, quantum, classical):
    end = report.plot_cumulative_difference(panel, quantum, classical).lines[-1].get_xydata()[-1]
    assert end == pytest.approx([len(panel), quantum.log_likelihood - classical.log_likelihood])


def test_a_slice_is_the_likelihood_with_one_parameter_moved(panel):
    line = report.plot_likelihood_slice(panel, qc.PUBLISHED, "relaxation", span=(0.1, 0.6), points=3).lines[0]
    heights = [qc.QSCM().log_likelihood(panel, dict(qc.PUBLISHED, relaxation=x)) for x in (0.1, 0.35, 0.6)]
    assert line.get_ydata() == pytest.approx(np.array(heights) - qc.QSCM().log_likelihood(panel))
    with pytest.raises(qc.InputError, match="Did you mean 'relaxation'"):
        report.plot_likelihood_slice(panel, qc.PUBLISHED, "relax")


def test_a_fit_without_errors_has_a_curve_and_says_that_it_has_no_band(panel, quick_fit):
    ax = report.plot_response_curve(quick_fit(panel, errors="none"), "dist")
    assert "no band" in texts(ax)
    assert not ax.collections


def test_distributions_cover_every_column_and_lose_no_row(panel):
    axes = report.plot_distributions(panel, qc.simulate(panel, seed=1))
    assert len(axes) == 12
    assert axes[1].patches[0].get_data().values.sum() == pytest.approx(100)
    shares = 100 * panel["action"].value_counts(normalize=True).sort_index()
    assert [bar.get_height() for bar in axes[-1].containers[0]] == pytest.approx(shares.tolist())


def test_a_long_site_name_wraps_and_stays_text():
    prepared = qc.prepare(scenes.worked_scene())
    (site,) = prepared.maps.values()
    ax = report.plot_routes(replace(prepared, maps={f"{BROKEN_MATHS} {'long ' * 12}": site}))
    ax.figure.canvas.draw()
    assert BROKEN_MATHS in ax.get_title().splitlines()[0]
    assert "\n" in ax.get_title()
