import autograd
import autograd.numpy as anp
import numpy as np
import pytest

import qscm_circuits as qc
from qscm_circuits.estimation.curvature import information, naive_information
from qscm_circuits.estimation.objective import Objective
from qscm_circuits.estimation.saturation import SaturationPairs


def smooth_piece(panel, params):
    """The log-likelihood with the decisions at ``params``, as plain autograd arithmetic."""
    frame, decided = panel.to_frame(), qc.QSCM().states(panel, params)

    def log_likelihood(x):
        p, total = dict(zip(params, x, strict=True)), 0.0
        a_0, b_0 = anp.cos(p["theta_0"] / 2), anp.sin(p["theta_0"] / 2)
        for row, decision in zip(frame.itertuples(), decided.itertuples(), strict=True):
            if row.t == 0:
                a, b = a_0 + 0j, b_0 + 0j
            s = np.nan_to_num([1 / (1 + row.mdist), 1 / (1 + row.cttc), row.dev])
            half = [
                p[f"theta_max_{c}"] * v / (p[f"k_{c}"] + v) / 2
                for c, v in zip(("dist", "cttc", "dev"), s, strict=True)
            ]
            for h, control in zip(half, (decision.control_dist, decision.control_cttc), strict=False):
                if control == "accepted":
                    a, b = anp.cos(h) * a - 1j * anp.sin(h) * b, anp.cos(h) * b - 1j * anp.sin(h) * a
                elif control == "clamped":
                    a, b = 0j * a, b / anp.sqrt(squared(b))
                elif control == "redirected":
                    ratio = anp.sqrt(squared(b) / squared(a))
                    a, b = a * (anp.cos(h) - anp.sin(h) * ratio), b * (anp.cos(h) + anp.sin(h) / ratio)
            a = (1 - p["relaxation"]) * a * anp.exp(-1j * half[2]) + p["relaxation"] * a_0
            b = (1 - p["relaxation"]) * b * anp.exp(1j * half[2]) + p["relaxation"] * b_0
            norm = anp.sqrt(squared(a) + squared(b))
            a, b, likelihood = a / norm, b / norm, 0.0
            for state, share in (("n", squared(a)), ("d", squared(b))):
                v = p[f"{state}_nonoverlap"] * np.array([row.o1, row.o2, row.o3])
                v = v + p.get(f"{state}_dist_path", 0) * np.array([row.d1, row.d2, row.d3])
                v = v + p[f"{state}_int"] * np.array([row.front, 0, row.rear])
                v = v + anp.array([p[f"{state}_decel"], 0.0, p[f"{state}_accel"]])
                likelihood = likelihood + share * anp.exp(v[row.action - 1]) / anp.sum(anp.exp(v))
            total = total + anp.log(likelihood)
        return total

    return log_likelihood


def squared(z):
    return anp.real(z) ** 2 + anp.imag(z) ** 2


@pytest.mark.parametrize("engine", ["numpy", "compiled"])
def test_the_hessian_is_that_of_the_smooth_piece(vector_panel, engine):
    panel = vector_panel.select(2)
    assert "redirected" in qc.QSCM().states(panel)["control_dist"].tolist()
    objective, x = (
        Objective(qc.QSCM().evaluator.likelihood(panel, engine)),
        np.array(list(qc.PUBLISHED.values())),
    )
    u = objective.coordinates(x)
    ours = -information(objective, u) / np.outer(objective.jacobian(u), objective.jacobian(u))
    np.testing.assert_allclose(ours, autograd.hessian(smooth_piece(panel, qc.PUBLISHED))(x), atol=1e-6)


def test_the_straightened_hessian_is_the_hessian_by_the_ratios(vector_panel):
    panel, x = vector_panel.select(2), np.array(list(qc.PUBLISHED.values()))
    objective, piece = (
        Objective(qc.QSCM().evaluator.likelihood(panel, "numpy")),
        smooth_piece(panel, qc.PUBLISHED),
    )

    def ratios(x):
        """Its own inverse."""
        return anp.concatenate([1 / x[:3], x[3:6] / x[:3], x[6:]])

    u = objective.coordinates(x)
    pairs = SaturationPairs(objective, u, objective.scores(u)[1])
    pairs.pairs = [(0, 3), (1, 4), (2, 5)]
    back = autograd.jacobian(ratios)(x) * objective.jacobian(u)
    expected = -back.T @ autograd.hessian(lambda y: piece(ratios(y)))(ratios(x)) @ back
    np.testing.assert_allclose(pairs.straightened(information(objective, u)), expected, atol=1e-5)


def test_differencing_the_likelihood_mistakes_jumps_for_curvature():
    objective = Objective(qc.QSCM().evaluator.likelihood(qc.simulate(), "compiled"))
    u = objective.coordinates(np.array(list(qc.PUBLISHED.values())))
    ratio = np.abs(np.diag(naive_information(objective, u)) / np.diag(information(objective, u)))
    assert np.median(ratio[objective.jagged]) > 20
    np.testing.assert_allclose(ratio[~objective.jagged], 1, rtol=1e-3)


@pytest.fixture(scope="module")
def logit_fit(small_panel):
    return qc.Classical(kind="logit").fit(small_panel)


def test_the_sandwich_written_out(logit_fit, small_panel):
    model, params = logit_fit.model, logit_fit.params
    steps = 1e-5 * np.eye(len(params))
    hessian = (
        np.array(
            [model.gradient(small_panel, params + h) - model.gradient(small_panel, params - h) for h in steps]
        )
        / 2e-5
    )
    scores, bread = model.scores(small_panel, params).to_numpy(), np.linalg.inv(hessian)
    np.testing.assert_allclose(logit_fit.covariance, bread @ scores.T @ scores @ bread, rtol=1e-5)
    one = logit_fit.parameters["n_int"]
    assert (one.lower, one.upper) == pytest.approx(
        (one.estimate - 1.959964 * one.se, one.estimate + 1.959964 * one.se)
    )
    corrected = model.fit(small_panel, small_sample=True)
    np.testing.assert_allclose(corrected.covariance, logit_fit.covariance * 400 / 399, rtol=1e-9)


def test_repeating_rows_within_drivers_adds_no_information(logit_fit, small_panel):
    frame = small_panel.to_frame()
    doubled = frame.loc[frame.index.repeat(2)].assign(t=lambda rows: rows.groupby("driver").cumcount())
    np.testing.assert_allclose(logit_fit.model.fit(doubled).covariance, logit_fit.covariance, rtol=1e-4)
    once, twice = (logit_fit.model.fit(rows, cluster="row").covariance for rows in (frame, doubled))
    np.testing.assert_allclose(twice, once / 2, rtol=1e-4)


def test_one_persons_episodes_are_one_cluster(logit_fit, small_panel):
    frame = small_panel.to_frame()
    split = frame.assign(driver=frame["driver"].astype(str) + np.where(frame["t"] > 1, "#2", ""))
    fit = logit_fit.model.fit(split)
    assert fit.n_drivers == 800 and "episodes of 400 people" in fit.summary()
    np.testing.assert_allclose(fit.covariance, logit_fit.covariance, rtol=1e-4)
    comparison = qc.compare(split, models=["logit", "classical"], folds=2, starts=2, runner=qc.Runner(jobs=1))
    assert sorted(map(int, comparison.held_out.index)) == small_panel.drivers
    assert qc.read_panel(frame.assign(driver="car#" + frame["driver"].astype(str))).clusters.max() == 399


def test_collinear_coefficients_are_named_and_the_others_keep_their_errors(logit_fit, small_panel):
    spec = qc.Spec(neutral=qc.Spec().neutral | {"n_keep": {"maintain": 1}})
    with pytest.warns(qc.FitWarning, match="does not identify n_decel, n_accel, n_keep"):
        fit = qc.Classical(spec, kind="logit").fit(small_panel)
    lost = fit.parameters["n_keep"]
    assert (lost.se, lost.lower, lost.p_value, lost.reason) == (None, None, None, "not identified")
    assert fit.parameters["n_int"].se == pytest.approx(logit_fit.parameters["n_int"].se, rel=1e-4)


def test_a_cue_that_never_occurs_is_not_identified(small_panel):
    with pytest.warns(qc.FitWarning) as caught:
        fit = qc.QSCM().fit(small_panel.to_frame().assign(cttc=np.nan), starts=4)
    assert any("does not identify theta_max_cttc, k_cttc" in str(warning.message) for warning in caught)
    assert fit.parameters["k_cttc"].se is None and fit.parameters["relaxation"].se > 0


@pytest.mark.may_warn("A local fit")
def test_a_pair_that_trades_off_gets_no_p_value():
    fit = qc.QSCM().fit(qc.simulate(), method="local", start=qc.PUBLISHED)
    assert "trades off with k_cttc" in fit.parameters["theta_max_cttc"].reason
    assert fit.parameters["k_cttc"].p_value is None and fit.parameters["relaxation"].p_value < 1e-10
    top = fit.parameters["theta_max_dev"]
    assert top.lower == pytest.approx(top.estimate - 1.959964 * top.se)
    assert top.upper == pytest.approx(
        min(1 / (1 / top.estimate - 1.959964 * top.se / top.estimate**2), np.pi)
    )


def test_perfect_prediction_is_not_passed_off_as_precision(small_panel):
    frame = small_panel.to_frame()
    frame = frame.assign(
        **{f"o{j}": ((frame["action"] == j) | (frame["t"] != 1)).astype(int) for j in (1, 2, 3)}
    )
    with pytest.warns(qc.FitWarning, match="No finite value of n_nonoverlap"):
        one = qc.Classical(kind="logit").fit(frame).parameters["n_nonoverlap"]
    assert one.p_value is None and "identified" in one.reason


def test_the_units_of_a_column_change_nothing(logit_fit, small_panel):
    frame = small_panel.to_frame()
    fit = logit_fit.model.fit(frame.assign(**{name: frame[name] * 1e6 for name in ("d1", "d2", "d3")}))
    assert fit.log_likelihood == pytest.approx(logit_fit.log_likelihood, abs=1e-7)
    assert fit.parameters["n_dist_path"].wald == pytest.approx(
        logit_fit.parameters["n_dist_path"].wald, rel=1e-4
    )
