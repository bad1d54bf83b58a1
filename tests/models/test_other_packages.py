"""Biogeme's and Apollo's published results, through ordinary specification files."""

from pathlib import Path

import pytest
from scipy.special import expit

import qscm_circuits as qc

EXAMPLES = Path(__file__).parents[2] / "docs" / "examples"


def assert_matches(fit, names, estimates, errors, **tolerance):
    frame = fit.to_frame().loc[names.split()]
    assert fit.converged and not fit.warnings
    assert frame["estimate"].tolist() == pytest.approx(estimates, **tolerance)
    assert frame["se"].tolist() == pytest.approx(errors, **tolerance)


@pytest.mark.parametrize("method", ["global", "paper"])
def test_biogeme_on_the_simulated_panel(shared_data, method):
    fit = qc.Classical().fit(shared_data / "simulated_panel.csv.gz", method=method)
    assert fit.log_likelihood == pytest.approx(-67085.833986, abs=1e-4)
    assert_matches(
        fit,
        "gamma_1 gamma_2 n_decel n_accel n_dist_path n_nonoverlap n_int d_decel d_accel d_nonoverlap d_int",
        [
            2.04132,
            -1.51599,
            0.36216,
            2.13181,
            -2.22111,
            0.50468,
            0.32121,
            1.80858,
            -1.84887,
            1.00898,
            0.35339,
        ],
        [0.18661, 0.13497, 0.04447, 0.05584, 0.04843, 0.02389, 0.02932, 0.10205, 0.26667, 0.09514, 0.14095],
        abs=1e-4,
    )


@pytest.mark.parametrize("engine", ["numpy", "compiled"])
def test_the_simulated_panels_true_likelihood(shared_data, engine):
    value = qc.QSCM().log_likelihood(shared_data / "simulated_panel.csv.gz", engine=engine)
    assert value == pytest.approx(-66675.099191, abs=1e-6)


def test_swissmetro_with_one_class(shared_data):
    fit = qc.Classical(EXAMPLES / "swissmetro_logit.toml", kind="logit").fit(
        shared_data / "swissmetro.csv", cluster="row"
    )
    assert fit.log_likelihood == pytest.approx(-5331.252007, abs=1e-5)
    estimates, errors = [-0.701187, -0.154633, -1.277859, -1.083790], [0.082562, 0.058163, 0.104254, 0.068225]
    assert_matches(fit, "asc_train asc_car b_time b_cost", estimates, errors, abs=1e-5)


def test_swissmetro_with_two_classes(shared_data):
    fit = qc.Classical(EXAMPLES / "swissmetro.toml").fit(shared_data / "swissmetro.csv", cluster="row")
    assert fit.log_likelihood == pytest.approx(-5208.498030, abs=1e-5)
    assert expit(fit.params["gamma_1"]) == pytest.approx(0.250792, abs=1e-4)
    estimates, errors = [-0.397586, 0.124605, -2.797932, -1.264065], [0.062033, 0.050735, 0.171663, 0.085606]
    assert_matches(fit, "asc_train asc_car b_time b_cost", estimates, errors, abs=1e-4)


def test_apollo(shared_data):
    model = qc.Classical(EXAMPLES / "apollo.toml", kind="logit")
    fit = model.fit(shared_data / "apollo_mode_choice.csv", small_sample=True)
    assert fit.log_likelihood == pytest.approx(-5802.02, abs=5e-3)
    assert_matches(
        fit,
        "asc_bus asc_air asc_rail b_tt_car b_tt_bus b_tt_air b_tt_rail b_c",
        [0.011527, -0.649527, -1.235739, -0.010061, -0.016422, -0.011831, -0.004779, -0.052923],
        [0.541641, 0.266912, 0.312776, 0.00065823, 0.001480, 0.002370, 0.001623, 0.001701],
        rel=2e-4,
        abs=1e-5,
    )


def test_classes_held_per_person_on_the_swiss_routes(shared_data):
    fit = qc.Classical(EXAMPLES / "swiss_route.toml", kind="person-class").fit(
        shared_data / "swiss_route.csv"
    )
    assert fit.converged and fit.log_likelihood == pytest.approx(-1551.935, abs=1e-3)
