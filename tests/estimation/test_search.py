from dataclasses import replace

import numpy as np
import pytest

import qscm_circuits as qc
from qscm_circuits.estimation import ascent, expedition, jagged_search
from qscm_circuits.estimation.objective import Objective, Point
from tests.benchmarks.intervals import TRUTH, panel_with_habits
from tests.benchmarks.optimum import wide_case

pytestmark = pytest.mark.slow


def test_the_search_ends_above_the_truth(small_fit, small_panel):
    assert small_fit.converged and small_fit.log_likelihood > qc.QSCM().log_likelihood(small_panel)


@pytest.mark.parametrize(
    "case", [0, pytest.param(1, marks=pytest.mark.slow), pytest.param(2, marks=pytest.mark.slow)]
)
@pytest.mark.may_warn("not settled", "cautious")
def test_the_search_needs_no_start_near_the_published_values(case):
    truth, panel = wide_case(case, drivers=1000)
    assert qc.QSCM().fit(panel, penalty=0, errors="none").log_likelihood >= qc.QSCM().log_likelihood(
        panel, truth
    )


@pytest.mark.may_warn("One class")  # the grid's first point hardly turns the qubit
def test_the_papers_recipe_follows_the_paper_and_warns(small_panel):
    with pytest.warns(qc.FitWarning) as caught:
        fit = qc.QSCM().fit(small_panel, method="paper")
    assert any("false optimum" in str(warning.message) for warning in caught)
    angles, values = np.transpose([list(point.values()) for point in fit.search["grid"]])
    np.testing.assert_allclose(angles[:50], np.linspace(0.1, np.pi - 0.01, 50))
    np.testing.assert_allclose(
        angles[50:], np.clip(angles[values[:50].argmax()] + np.linspace(-0.3, 0.3, 30), 0, np.pi)
    )
    assert fit.params["theta_max_cttc"] <= 2.5 and fit.log_likelihood > values.max() - 1

    held = {"theta_max_dist": np.pi, "theta_max_cttc": np.pi, "k_dev": 1, "k_dist": 1, "k_cttc": 1}
    held |= {"theta_0": 0, "relaxation": 0, "theta_max_dev": 0.1}
    profile = qc.QSCM(qc.Spec(bounds={"theta_max_cttc": [0, 4]})).fit(small_panel, fixed=held, penalty=0)
    assert values[0] == pytest.approx(profile.log_likelihood, abs=0.05)


@pytest.mark.may_warn("sets d_accel")
def test_the_penalty_is_the_papers(small_panel):
    membership = dict(list(qc.PUBLISHED.items())[:8])
    fit = qc.QSCM().fit(small_panel, fixed=membership)
    gradient = qc.QSCM().gradient(small_panel, fit)[fit.free]
    np.testing.assert_allclose(
        gradient, [0.2 * fit.params[name] * name.startswith("d_") for name in fit.free], atol=1e-3
    )
    assert fit.options["penalty"] == 0.1 and fit.parameters["k_dev"].reason == "fixed" and len(fit.free) == 9


@pytest.mark.may_warn("too flat", "not settled", "The penalty", "One class")
def test_bounds_and_fixed_values_hold(small_panel):
    spec = qc.Spec(bounds={"relaxation": [0.7, 0.9], "n_accel": [-np.inf, 1]}, fixed={"theta_0": 0.2})
    fit = qc.QSCM(spec).fit(small_panel, starts=4)
    assert 0.7 <= fit.parameters["relaxation"].lower <= fit.parameters["relaxation"].upper <= 0.9
    assert (fit.params["theta_0"], fit.params["n_accel"]) == (0.2, 1)
    assert "upper bound" in fit.parameters["n_accel"].reason and fit.parameters["n_accel"].p_value is None


def test_a_single_free_parameter(small_panel):
    others = {name: value for name, value in qc.PUBLISHED.items() if name != "relaxation"}
    fit = qc.QSCM().fit(small_panel, fixed=others, starts=4)
    grid = [
        qc.QSCM().log_likelihood(small_panel, others | {"relaxation": x}) for x in np.linspace(0, 0.99, 40)
    ]
    assert fit.log_likelihood >= max(grid)


@pytest.mark.may_warn("too flat", "not settled", "The penalty")
def test_a_given_start_joins_the_search(small_panel, small_fit):
    fit = qc.QSCM().fit(small_panel, starts=2, start=small_fit, seed=5)
    assert len(fit.search["starts"]) == 3 and fit.log_likelihood > small_fit.log_likelihood - 0.2


@pytest.mark.may_warn("A local fit", "too flat", "The penalty")
def test_a_local_fit_on_circuits_ends_where_numpys_does():
    panel = qc.simulate(drivers=300, seed=1)
    engines = ("numpy", "default.qubit")
    fast, circuits = (
        qc.QSCM().fit(panel, method="local", start=qc.PUBLISHED, engine=engine) for engine in engines
    )
    assert circuits.options["engine"] == "default.qubit"
    assert circuits.log_likelihood == pytest.approx(fast.log_likelihood, abs=1e-7)
    assert fast.log_likelihood > qc.QSCM().log_likelihood(panel) + 1
    np.testing.assert_allclose(circuits.params, fast.params, rtol=1e-5, atol=1e-6)
    np.testing.assert_allclose(circuits.to_frame()["se"], fast.to_frame()["se"], rtol=1e-2)


@pytest.mark.may_warn("not settled", "cautious", "One class")
def test_a_global_fit_on_circuits_says_where_it_searched(vector_panel):
    fit = qc.QSCM().fit(vector_panel, engine="default.qubit", starts=2, errors="none")
    assert "The search ran on the compiled engine" in " ".join(fit.summary().split())
    assert fit.log_likelihood == pytest.approx(qc.QSCM().log_likelihood(vector_panel, fit), abs=1e-8)


def test_searches_that_tie_on_different_peaks_go_on(small_panel, small_fit, monkeypatch):
    def search(objective, again, advance, task):
        end = Point(objective.coordinates(small_fit.params.to_numpy()), 0.0)
        end.u[objective.names.index("n_accel")] += next(shifts)
        return jagged_search.Expedition(end, [end], [], [])

    shifts = iter([0, 0.6, 0, 0, 0, 0])
    monkeypatch.setattr(jagged_search, "set_out", search)
    search = qc.QSCM().fit(small_panel, errors="none").search
    assert len(search["finishes"]) > 2 and search["settled"]


def test_two_searches_that_agree_where_the_qubit_makes_no_difference_are_not_enough(small_panel, monkeypatch):
    def lost_at_first(objective, again, advance, task):
        if again:
            return expedition.set_out(objective, again, advance, task)
        alike = {name: TRUTH[f"n_{name[2:]}"] for name in TRUTH if name.startswith("d_")} | {"n_dist_path": 0}
        u = objective.coordinates(np.array(list((TRUTH | alike).values())))
        return expedition.Expedition(end := Point(u, objective.value(u)), [end], [], [])

    monkeypatch.setattr(jagged_search, "set_out", lost_at_first)
    fit = qc.QSCM().fit(small_panel, errors="none")
    assert len(fit.search["finishes"]) > 2 and fit.log_likelihood > qc.QSCM().log_likelihood(small_panel)


def test_a_cue_that_samples_do_without_is_switched_on_again():
    """Here a broad false optimum, over 20 units lower, has the phase cue nearly off."""
    panel = panel_with_habits(3000, 0.4, 1)
    objective = Objective(
        replace(
            own := qc.QSCM().evaluator.likelihood(panel, "compiled"),
            parameters=own.design.scaled(own.parameters),
        )
    ).rough()
    off = TRUTH | {
        "theta_max_dev": 1.62,
        "k_dev": 39.0,
        "theta_max_dist": 1.2,
        "k_dist": 0.13,
        "theta_0": 0.74,
    }
    start = objective.coordinates(np.array(list(off.values())))
    ends = [expedition._climb(objective, u).value for u in expedition._revived(objective, start)]
    assert (
        max(ends) > qc.QSCM().log_likelihood(panel, TRUTH) > expedition._climb(objective, start, (2,)).value
    )


def test_a_coefficient_that_every_start_left_far_out_is_brought_back(monkeypatch):
    own = qc.QSCM().evaluator.likelihood(panel_with_habits(3000, 0.4, 1), "compiled")
    objective = Objective(replace(own, parameters=own.design.scaled(own.parameters))).rough()
    stuck = objective.coordinates(np.array(list((TRUTH | {"d_accel": -40.0}).values())))
    monkeypatch.setattr(expedition, "_explore", lambda sample, *_: [Point(stuck, sample.value(stuck))] * 8)

    def end():
        best = expedition.set_out(objective, False, lambda _: None, (8, {}, np.random.default_rng(0))).best
        return best.value, objective.natural(best.u)[objective.names.index("d_accel")]

    mended = end()
    monkeypatch.setattr(expedition, "off_plateaus", lambda objective, best, *_: best)
    unaided = end()
    assert mended[0] > unaided[0] + 3 and unaided[1] < -10 and -4 < mended[1] < -1


def test_a_fit_that_stops_early_says_so(small_panel, monkeypatch):
    monkeypatch.setitem(ascent.newton.__kwdefaults__, "iterations", 0)
    with pytest.warns(qc.FitWarning, match="did not converge"):
        fit = qc.Classical(kind="logit").fit(small_panel)
    assert not fit.converged and "NOT CONVERGED" in fit.summary()


@pytest.mark.parametrize(
    ("drops", "settled"),
    [
        ([0, 2], True),
        ([0, 6], True),
        ([0, 19, 1, 2], True),
        ([0, 19, 1, 19, 19, 2], True),
        ([0, 19, 1, 19, 19, 19], False),
    ],
)
@pytest.mark.may_warn("not settled")
def test_searches_go_on_until_enough_agree(small_panel, small_fit, monkeypatch, drops, settled):
    def search(objective, again, advance, task):
        end = Point(objective.coordinates(small_fit.params.to_numpy()), -next(waiting))
        return jagged_search.Expedition(end, [end], [], [])

    waiting = iter(drops)
    monkeypatch.setattr(jagged_search, "set_out", search)
    monkeypatch.setattr(jagged_search, "finish", lambda objective, end, *_: end._replace(value=end.value + 2))
    fit = qc.QSCM().fit(small_panel, errors="none")
    assert (len(fit.search["finishes"]), fit.search["settled"]) == (len(drops), settled)
    assert any("not settled: only 2 of 6" in warning for warning in fit.warnings) != settled


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "globl"}, "Did you mean 'global'"),
        ({"penalty": -1}, "0 or more"),
        ({"seed": -1}, "seed"),
        ({"starts": 1}, "from 2 to"),
        ({"fixed": {"relaxaton": 0}}, "Did you mean 'relaxation'"),
        ({"fixed": {"theta_0": 4}}, "outside its bounds"),
        ({"fixed": qc.PUBLISHED}, "nothing to fit"),
        ({"start": {"theta_0": 4}}, "outside its bounds"),
        ({"method": "paper", "start": qc.PUBLISHED}, "sets its own start"),
        ({"cluster": "row"}, "cluster by driver"),
        ({"engine": "numpyy"}, "'numpy' and 'compiled'"),
    ],
)
def test_bad_options(small_panel, options, message):
    with pytest.raises(qc.InputError, match=message):
        qc.QSCM().fit(small_panel, **options)


@pytest.mark.filterwarnings("ignore::qscm_circuits.errors.FitWarning")
@pytest.mark.parametrize("unit", [1e-17, 1e6])
def test_a_cue_far_outside_the_bounds_of_its_k_can_be_fitted(unit):
    """In SUMO most cars are on their path exactly, so that ``dev`` is mostly rounding."""
    frame = qc.simulate(drivers=100).to_frame()
    frame.loc[frame.index % 10 > 0, "dev"] *= unit
    fit = qc.QSCM().fit(frame, method="local")
    assert fit.log_likelihood > fit.null_log_likelihood and fit.parameters["n_accel"].se > 0
