"""Every specification runs, and agrees, on every engine."""

import autograd.numpy as anp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings, strategies as st

import qscm_circuits as qc
from qscm_circuits.likelihood.memberships.registry import memberships
from qscm_circuits.models.catalogue import model_named


def hill(s, theta_max, k, power=2.0):
    return theta_max * s**power / (k**power + s**power)


def swing(s, gain):
    """Negative angles, and angles past a full turn."""
    return 7 * gain * anp.sin(3 * s)


@st.composite
def specs(draw):
    cues = [
        qc.Cue(
            f"cue{position}",
            draw(st.sampled_from(["mdist", "cttc", "dev"])),
            axis=draw(st.sampled_from("xxz")),
            encoding=draw(st.sampled_from(["inverse", "exponential", "linear", "absolute", np.log1p])),
            scale=draw(st.sampled_from([1, 4.0])),
            signal=draw(st.sampled_from(["level", "rise", "change"])),
            response=draw(
                st.sampled_from(["saturating", "saturating", "exponential", "linear", hill, swing])
            ),
            optional=True,
        )
        for position in range(draw(st.integers(1, 4)))
    ]
    initial = draw(
        st.sampled_from(
            [{"initial": name} for name in ("estimated", "neutral", "hadamard")]
            + [{"initial_covariates": ["age"]}]
        )
    )
    paper = qc.Spec()
    shared = {"shared": {"maintain": "front"}} if draw(st.booleans()) else {}
    available = draw(st.sampled_from([None, "can_accelerate"]))
    return qc.Spec(
        cues=cues,
        control=draw(st.sampled_from(["safeguard", "safeguard", "monotonic", "none"])),
        carry_forward=draw(st.sampled_from([True, True, False])),
        alternatives=[*paper.alternatives[:2], qc.Alternative("accelerate", 3, available=available)],
        neutral=paper.neutral | shared,
        defensive=paper.defensive | shared,
        **initial,
    )


def typical_values(spec, model, seed):
    rng = np.random.default_rng(seed)
    return {
        parameter.name: rng.uniform(*parameter.typical)
        for parameter in model_named(model, spec).evaluator.parameters.values()
    }


@pytest.fixture(scope="module")
def panel(vector_panel):
    frame = vector_panel.head(5).to_frame()
    return qc.read_panel(
        frame.assign(age=frame["driver"] / 3, can_accelerate=(frame["action"] == 3) | (frame["t"] % 2 == 0))
    )


@pytest.mark.slow
@given(
    spec=specs(),
    seed=st.integers(0, 99),
    engine=st.sampled_from(["backprop", "parameter-shift", "lightning"]),
)
def test_all_engines_agree_on_states_and_gradients(panel, spec, seed, engine):
    circuits = "lightning.qubit" if engine == "lightning" else qc.CircuitEngine(diff_method=engine)
    verification = qc.QSCM(spec).verify(panel, typical_values(spec, "qscm", seed), engine=circuits)
    assert verification.passed, verification
    assert all(check.gradient_error < 1e-8 for check in verification.checks)


@settings(max_examples=60)
@given(
    spec=specs(),
    seed=st.integers(0, 99),
    name=st.sampled_from(["qscm", "qscm", *memberships()]),
    engine=st.sampled_from(["numpy", "compiled"]),
)
def test_scores_are_each_drivers_derivative(panel, spec, seed, name, engine):
    model = model_named(name, spec)
    panel, values = model.read_panel(panel), pd.Series(typical_values(spec, name, seed))
    step = 1e-7 * np.random.default_rng(seed).normal(size=len(values))
    change = model.row_log_likelihoods(panel, values + step) - model.row_log_likelihoods(panel, values - step)
    by_driver = np.add.reduceat(change, panel.first_rows) / 2
    np.testing.assert_allclose(
        model.scores(panel, values, engine=engine) @ step, by_driver, rtol=1e-4, atol=1e-12
    )


@given(spec=specs(), seed=st.integers(0, 99))
def test_stepping_one_driver_gives_the_states_table(panel, spec, seed):
    model, values, driver = qc.QSCM(spec), typical_values(spec, "qscm", seed), panel.select(2)
    stepper = model.stepper(values, **{name: driver[name][0] for name in spec.initial_covariates})
    rows = driver.to_frame()[[column.name for column in spec.schema.columns if column.name != "age"]]
    for _ in range(2):
        for row, (_, state) in zip(
            rows.to_dict("records"), model.states(driver, values).iterrows(), strict=True
        ):
            step = stepper.step(**row)
            assert step.beta == pytest.approx(complex(state["beta_re"], state["beta_im"]), abs=1e-12)
            assert step.probabilities == pytest.approx(
                {name: state[f"p_{name}"] for name in step.probabilities}
            )
            assert step.decisions == {name: state[f"control_{name}"] for name in step.decisions}
        stepper.reset()


def test_hadamard_is_the_equal_superposition(vector_panel, expected):
    value = qc.QSCM(qc.Spec(initial="hadamard")).log_likelihood(vector_panel, qc.PUBLISHED)
    assert value == pytest.approx(expected["equal_superposition"]["log_likelihood"], abs=1e-10)


def test_without_carry_forward_each_row_stands_alone(vector_panel):
    alone = vector_panel.to_frame().assign(driver=range(len(vector_panel)), t=0)
    forgetful = qc.QSCM(qc.Spec(carry_forward=False))
    assert forgetful.log_likelihood(vector_panel) == pytest.approx(qc.QSCM().log_likelihood(alone), abs=1e-10)


@pytest.mark.parametrize(
    ("signal", "strengths"), [("level", [1, 3, 2, 9]), ("rise", [0, 2, 0, 0]), ("change", [0, 2, 1, 0])]
)
def test_signals(signal, strengths):
    cue = qc.Cue("c", "c", signal=signal, scale=2)
    assert cue.strengths(np.array([2.0, 6, 4, 18]), np.array([0, 3])).tolist() == strengths


def test_an_unavailable_alternative_has_no_probability_and_needs_no_attributes(panel):
    spec = qc.Spec(
        alternatives=[
            qc.Alternative("decelerate", 1),
            qc.Alternative("maintain", 2),
            qc.Alternative("accelerate", 3, available="can_accelerate"),
        ]
    )
    model, frame = qc.QSCM(spec), panel.to_frame()
    closed = ~frame["can_accelerate"].astype(bool)
    holes = frame.assign(d3=frame["d3"].mask(closed))
    assert closed.any() and (model.states(holes)["p_accelerate"][closed] == 0).all()
    assert model.log_likelihood(holes) == model.log_likelihood(frame)
    with pytest.raises(qc.InputError, match=r"driver 1, t = 1: the chosen alternative is not available"):
        model.log_likelihood(frame.assign(action=3))
    with pytest.raises(qc.InputError, match=r"driver 1, t = 0: d3 is empty although accelerate is available"):
        model.log_likelihood(frame.assign(d3=frame["d3"].mask(frame["t"] == 0)))


def test_a_covariate_must_not_change_within_a_driver(panel):
    with pytest.raises(qc.InputError, match="dev changes within driver 1"):
        qc.QSCM(qc.Spec(initial_covariates=["dev"])).fit(panel)


@pytest.mark.parametrize(
    ("response", "message"),
    [
        (lambda s, a: a * np.ones(2), "one angle for each"),
        (lambda s, a: a * anp.where(s > 1, np.nan, s), "no finite angle"),
        (lambda s, a: float(a) * s, "autograd"),
    ],
)
def test_a_faulty_response_function_is_named(panel, response, message):
    model = qc.QSCM(qc.Spec(cues=[qc.Cue("dev", "dev", response=response)]))
    with pytest.raises(qc.InputError, match=message):
        model.gradient(panel, qc.PUBLISHED | {"a_dev": 1.0})
