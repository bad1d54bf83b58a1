"""The function that optimisers minimise is the log-likelihood, and nothing else."""

from functools import partial
from importlib import import_module

import autograd
import numpy as np
import pandas as pd
import pennylane as qml
import pytest

import qscm_circuits as qc


@pytest.fixture(scope="module")
def panel():
    return qc.simulate(drivers=8, seed=1)


def vector(model, values):
    return qml.numpy.array([values[name] for name in model.parameter_names])


def test_a_fixed_parameter_stays_where_it_is(panel):
    model = qc.QSCM(qc.Spec(fixed={"relaxation": 0.2}))
    cost, place = model.cost(panel, engine="numpy"), model.parameter_names.index("relaxation")
    assert cost(vector(model, qc.PUBLISHED)) == pytest.approx(
        -model.log_likelihood(panel) / len(panel), abs=1e-14
    )
    x = start = vector(model, qc.PUBLISHED | {"relaxation": 0.2})
    optimiser = qml.AdamOptimizer(0.02)
    for _ in range(3):
        x = optimiser.step(cost, x)
    assert np.flatnonzero(x == start).tolist() == [place]


@pytest.mark.parametrize("wrong", [{"relaxation": 1.5}, {"k_dist": -1.0}, {"n_int": np.nan}])
def test_it_refuses_what_the_log_likelihood_refuses(panel, wrong):
    model = qc.QSCM()
    with pytest.raises(qc.InputError) as refusal:
        model.log_likelihood(panel, qc.PUBLISHED | wrong)
    with pytest.raises(qc.InputError) as same:
        model.cost(panel, engine="numpy")(vector(model, qc.PUBLISHED | wrong))
    assert str(same.value) == str(refusal.value)


def test_labelled_values_are_read_by_name(panel):
    cost, values = qc.QSCM().cost(panel, engine="numpy"), pd.Series(dict(qc.PUBLISHED))
    assert cost(values.sort_index()) == cost(values.to_numpy()) == cost(pd.Series(values.to_numpy()))


def differentiated(interface, function, *arrays):
    """The value, and the gradient by each array."""
    if interface == "torch":
        torch = import_module("torch")
        tensors = [torch.tensor(one, requires_grad=True) for one in arrays]
        (value := function(*tensors)).backward()
        return value.item(), [one.grad.numpy() for one in tensors]
    if interface == "autograd":
        return autograd.value_and_grad(function, tuple(range(len(arrays))))(*arrays)
    jax = import_module("jax")
    both = jax.value_and_grad(function, tuple(range(len(arrays))))
    eager, compiled = both(*map(jax.numpy.array, arrays)), jax.jit(both)(*arrays)
    assert all(jax.tree.leaves(jax.tree.map(partial(np.allclose, rtol=0, atol=1e-14), eager, compiled)))
    return compiled


ENGINES = ["numpy", "compiled", "default.qubit", pytest.param("lightning.qubit", marks=pytest.mark.slow)]


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("kind", [qc.QSCM, partial(qc.OpenQSCM, filtered=True)], ids=["qscm", "open"])
def test_it_is_the_numpy_engines_in_every_interface(panel, interface, kind, engine):
    model, panel = kind(), qc.read_panel(panel.head(2).to_frame().query("t < 3"))
    values = dict.fromkeys(model.parameter_names, 0.4) | qc.PUBLISHED
    x = np.array(vector(model, values))
    value, [gradient] = differentiated(interface, lambda x: 3 * model.cost(panel, engine=engine)(x), x)
    assert value == pytest.approx(-3 * model.log_likelihood(panel, values) / len(panel), abs=1e-9)
    np.testing.assert_allclose(gradient, -3 * model.gradient(panel, values) / len(panel), rtol=0, atol=1e-9)


@pytest.mark.parametrize("engine", ENGINES)
def test_angles_stand_in_for_the_response_curves(panel, interface, engine):
    """The curves, written out in the interface, give the model's own value and gradient."""
    model, panel = qc.QSCM(), panel.head(3)
    cost, place = model.cost(panel, engine=engine), model.parameter_names.index
    angles = model.angles(panel)
    ceilings, k = (np.array([place(f"{name}_{cue}") for cue in angles]) for name in ("theta_max", "k"))
    frame = panel.to_frame()
    strengths = np.nan_to_num(np.transpose([1 / (1 + frame["mdist"]), 1 / (1 + frame["cttc"]), frame["dev"]]))

    def with_curves(x, s):
        return cost(x, angles=x[ceilings] * s / (x[k] + s))

    value, [gradient, _] = differentiated(
        interface, with_curves, np.array(vector(model, qc.PUBLISHED)), strengths
    )
    assert value == pytest.approx(-model.log_likelihood(panel) / len(panel), abs=1e-9)
    np.testing.assert_allclose(gradient, -model.gradient(panel) / len(panel), rtol=0, atol=1e-9)


@pytest.mark.parametrize("engine", ["numpy", "compiled"])
@pytest.mark.parametrize(
    "settings", [{"weight": "w", "initial_covariates": ["w"], "lags": 1}, {"carry_forward": False}]
)
def test_the_gradient_by_the_angles_is_the_costs_slope(monkeypatch, panel, settings, engine):
    monkeypatch.setattr("qscm_circuits.likelihood.design.ROWS_PER_BLOCK", 20)
    model, frame, rng = qc.QSCM(qc.Spec(**settings)), panel.to_frame(), np.random.default_rng(0)
    table = frame.assign(w=1 + frame["driver"] % 3)
    cost, values = model.cost(table, engine=engine), dict.fromkeys(model.parameter_names, 0.3)
    x = np.array(vector(model, values))
    assert cost(x, model.angles(table, values)) == pytest.approx(cost(x), abs=1e-13)
    point = [x, rng.uniform(-1, 4, (len(panel), 3))]
    gradients = differentiated("autograd", cost, *point)[1]
    for place, gradient in enumerate(gradients):
        step = 1e-7 * rng.normal(size=gradient.shape)
        ahead, behind = (
            cost(*(one + sign * step if at == place else one for at, one in enumerate(point)))
            for sign in (1, -1)
        )
        assert np.sum(gradient * step) == pytest.approx((ahead - behind) / 2, rel=1e-5)


def test_angles_are_read_by_name_and_checked(panel):
    model, x = qc.QSCM(), np.array(vector(qc.QSCM(), qc.PUBLISHED))
    cost, angles = model.cost(panel, engine="numpy"), model.angles(panel)
    assert list(angles) == ["dist", "cttc", "dev"] and "simulated" in angles.columns.name
    np.testing.assert_array_equal(angles[: panel.lengths[0]], model.episode(panel).angles)
    assert cost(x, angles.sort_index(axis=1).sort_values("dev")) == pytest.approx(cost(x), abs=1e-14)
    for wrong, message in (
        (angles.to_numpy().T, "the shape"),
        (angles.mask(angles == 0), "is nan"),
        (1j * angles, "real"),
    ):
        with pytest.raises(qc.InputError, match=message):
            cost(x, wrong)
    with pytest.raises(qc.InputError, match="open model has none"):
        qc.OpenQSCM().cost(panel)(np.zeros(24), angles)


def test_a_second_derivative_is_refused_and_never_zero(panel, interface):
    cost, x = qc.QSCM().cost(panel, engine="numpy"), np.array(vector(qc.QSCM(), qc.PUBLISHED))
    with pytest.raises((qc.InputError, TypeError), match=r"first derivatives only|forward-mode"):
        if interface == "torch":
            (torch := import_module("torch")).autograd.functional.hessian(cost, torch.tensor(x))
        else:
            import_module(interface).hessian(cost)(x)


def test_free_numbers_map_smoothly_into_the_bounds(interface):
    bounds = {"n_int": (-np.inf, 2), "d_int": (0.1, np.inf)}
    model = qc.QSCM(qc.Spec(bounds=bounds, fixed={"theta_0": 0.2}))
    free, truth = model.unbounded(), np.array(vector(model, qc.PUBLISHED | {"theta_0": 0.2}))
    total, [slopes] = differentiated(interface, lambda z: model.bounded(z).sum(), free)
    assert total == pytest.approx(truth.sum(), abs=1e-12)
    np.testing.assert_allclose(model.bounded(free), truth, atol=1e-12)
    np.testing.assert_allclose(
        slopes, (model.bounded(free + 1e-6) - model.bounded(free - 1e-6)) / 2e-6, atol=1e-8
    )
    for far in -800.0, 800.0:
        x = model.bounded(np.full(len(free), far))
        assert ((model.bounds["lower"] <= x) & (x <= model.bounds["upper"])).all()
    assert np.isfinite(model.unbounded(qc.PUBLISHED | {"relaxation": 0.0, "d_int": 0.1})).all()
    with pytest.raises(qc.InputError, match="outside its bounds"):
        model.unbounded(qc.PUBLISHED | {"n_int": 3})
