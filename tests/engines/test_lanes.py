"""The vector arithmetic under the kernels, in both precisions."""

import os
import subprocess
import sys

import numpy as np
import pytest

import qscm_circuits as qc
from qscm_circuits.engines.choice import compiled
from qscm_circuits.engines.elementary import clipped_exp, half_angle, log_by_driver
from qscm_circuits.engines.jit import inlined
from qscm_circuits.engines.lanes import LANES, inverse_root, span
from qscm_circuits.engines.packing import Packing


@pytest.mark.parametrize("kind", [np.float32, np.float64])
def test_the_polynomials_are_exact_to_rounding_and_write_only_their_span(kind):
    import numba

    @inlined
    def fill(x, out, at):
        out[0, at], (out[1, at], out[2, at]) = clipped_exp(x[at], 80.0), half_angle(x[at])

    @numba.njit
    def run(x, out, stop):
        for first in range(0, stop, LANES):
            fill(x, out, span(first, stop))

    x, out, eps = np.linspace(-7, 7, 1003, dtype=kind), np.full((3, 1003), 5, kind), np.finfo(kind).eps
    run(x, out, 1001)
    exact = x[:1001].astype(np.longdouble)
    np.testing.assert_allclose(out[0, :1001], np.exp(exact), rtol=8 * eps)
    np.testing.assert_allclose(out[1:, :1001], [np.cos(exact / 2), np.sin(exact / 2)], atol=4 * eps, rtol=0)
    assert (out[:, 1001:] == 5).all()


@pytest.mark.parametrize("kind", [np.float32, np.float64])
def test_the_inverse_root_is_exact_to_rounding_at_every_size(kind):
    import numba

    @numba.njit
    def run(x, out):
        for first in range(0, len(x), LANES):
            out[span(first, len(x))] = inverse_root(x[span(first, len(x))])

    form = np.finfo(kind)
    x = (2 ** np.random.default_rng(0).uniform(form.minexp - 10, form.maxexp - 1, 20_001)).astype(kind)
    x[0], out = 1, np.empty_like(x)
    run(x, out)
    np.testing.assert_allclose(out, 1 / np.sqrt(x.astype(np.longdouble)), rtol=1.5 * form.eps)
    assert out[0] == 1


@pytest.mark.parametrize("kind", [np.float32, np.float64])
def test_a_long_product_does_not_underflow(kind):
    rng = np.random.default_rng(0)
    packing = Packing(np.array([3000, *rng.integers(1, 9, 40)]))
    likelihoods = (10 ** rng.uniform(-30, 0, packing.n_rows)).astype(kind)
    sums = packing.sum_by_driver(np.log(likelihoods.astype(float)))
    np.testing.assert_allclose(
        log_by_driver(packing.offsets, likelihoods), sums, rtol=50 * np.finfo(kind).eps
    )


def test_arrays_of_any_layout_are_taken():
    chosen, shares = np.random.default_rng(0).random((2, 50, 2))
    np.testing.assert_allclose(compiled.mix(chosen.T, shares.T), (chosen * shares).sum(axis=1))


@pytest.mark.parametrize("control", ["safeguard", "monotonic", "none"])
@pytest.mark.parametrize("initial", ["estimated", "neutral", "hadamard"])
def test_single_precision_stays_within_a_hundredth_of_a_unit(small_panel, control, initial):
    """A start at a pole, or on the x axis, makes ties that rounding must not break."""
    model = qc.QSCM(qc.Spec(control=control, initial=initial))
    likelihood, rng = model.evaluator.likelihood(small_panel, "compiled"), np.random.default_rng(0)
    points = np.array([[rng.uniform(*one.typical) for one in likelihood.parameters] for _ in range(20)])
    points[:4, likelihood.names.index("relaxation")] = 0, 0, 0.99, 0.99
    errors = likelihood.rough().values_at(points) - likelihood.values_at(points)
    assert 0 < np.abs(errors).max() < 0.01
    assert np.isfinite(
        likelihood.rough().values_at(points * np.where(np.arange(points.shape[1]) > 8, 1e6, 1))
    ).all()


@pytest.mark.slow
@pytest.mark.parametrize("setting", [{"NUMBA_DISABLE_JIT": "1"}, {"NUMBA_CPU_NAME": "generic"}])
def test_the_kernels_need_no_compiler_and_no_wide_registers(setting, tmp_path):
    script = (
        "import qscm_circuits as qc; model, panel = qc.QSCM(), qc.simulate(drivers=40)\n"
        "mixed = qc.QSCM(qc.Spec(random={'n_int': 'lognormal'}, fixed={'sd_n_int': 1}, random_draws=20))\n"
        "print(*((one.gradient(panel, engine='compiled') - one.gradient(panel)).abs().max()"
        " for one in (model, mixed)),"
        " model.log_likelihood(panel, engine='compiled') - model.log_likelihood(panel))"
    )
    settings = os.environ | setting | {"NUMBA_CACHE_DIR": str(tmp_path)}
    done = subprocess.run(
        [sys.executable, "-c", script], env=settings, capture_output=True, text=True, check=True
    )
    np.testing.assert_allclose(list(map(float, done.stdout.split())), [0, 0, 0], atol=1e-9)
