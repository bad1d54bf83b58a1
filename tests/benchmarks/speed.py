"""Speed on the paper-size simulated panel, in evaluations of baseline.py, all in one run.

    python -m tests.benchmarks.speed [--lightning]

JAX, hmmlearn and Biogeme join in when they are installed: pip install ".[benchmark]".
"""

import argparse
import importlib.util
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np

import qscm_circuits as qc
from qscm_circuits.progress import silenced
from tests.benchmarks.baseline import Baseline
from tests.benchmarks.other_packages import biogeme_fit, jax_likelihood

ROUNDS = 5
CASES = Path(__file__).parents[1] / "cases"


def seconds(work, repeats=1):
    """The least time of several calls, and the last result."""
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - began)
    return min(times), result


class Bench:
    def __init__(self, model=None, params=qc.PUBLISHED):
        self.model, self.params = model or qc.QSCM(), params
        self.panel = qc.simulate(None, params, model=model)
        self.baseline = partial(Baseline(self.panel.to_frame()).log_likelihood, qc.PUBLISHED)
        self.value = self.model.log_likelihood(self.panel, params) if model else self.baseline()
        self.gradient = self.model.gradient(self.panel, params)
        print(f"{'':44}{'seconds':>9}{'baseline':>10}{'ratio':>10}{'target':>8}")

    def show(self, label, work, target=None, *, repeats=1, rounds=ROUNDS):
        """The baseline is timed beside each entry, so that both meet the same machine and allocator."""
        ours, theirs = [], []
        for _ in range(rounds):
            theirs.append(seconds(self.baseline, 3)[0])
            elapsed, result = seconds(work, repeats)
            ours.append(elapsed)
        ratio = min(ours) / min(theirs)
        verdict = "" if target is None else f"{target:8.3g}" + "  MISSED" * (ratio > target)
        print(f"{label:44}{min(ours):9.4f}{min(theirs):10.4f}{ratio:10.3f}{verdict}", flush=True)
        return result

    def engine(self, label, value, gradient, targets=(None, None), **timing):
        found = self.show(f"{label}: likelihood", value, targets[0], **timing)
        np.testing.assert_allclose(found, self.value, rtol=1e-10)
        found = self.show(f"{label}: with gradient", gradient, targets[1], **timing)
        np.testing.assert_allclose([found[name] for name in self.gradient.index], self.gradient, atol=1e-6)

    def ours(self, label, engine, targets=(None, None), **timing):
        calls = (
            partial(call, self.panel, self.params, engine=engine)
            for call in (self.model.log_likelihood, self.model.gradient)
        )
        self.engine(label, *calls, targets, **timing)


def one_long_series(bench):
    """1,500 simulated rows of one person. hmmlearn gets as many starts, and its own stopping rule."""
    model = qc.Classical(CASES / "bursts.toml", kind="markov-filtered")
    series = model.read_panel(CASES / "bursts.csv")
    ours = bench.show("one series of 1,500 rows", partial(model.fit, series), 25).log_likelihood
    if not importlib.util.find_spec("hmmlearn"):
        return print("hmmlearn is not installed, so it was not timed.")
    from hmmlearn.hmm import CategoricalHMM

    actions = series["action"].to_numpy()[:, None] - 1

    def best_of_starts(**settings):
        starts = (CategoricalHMM(2, n_iter=500, random_state=n, **settings) for n in range(12))
        return max(start.fit(actions).score(actions) for start in starts)

    theirs = bench.show("the same in hmmlearn", best_of_starts)
    bench.show('hmmlearn, with implementation="scaling"', partial(best_of_starts, implementation="scaling"))
    print(f"The series' log-likelihood: ours {ours:.3f}, hmmlearn's {theirs:.3f}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--lightning", action="store_true", help="also time Lightning, which takes minutes")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", qc.FitWarning)
    bench = Bench()
    bench.ours("compiled", "compiled", (1 / 20, 1 / 7), repeats=30, rounds=40)  # to outlast a busy spell
    bench.ours("numpy", "numpy", (0.8, 3), repeats=3)
    bench.ours("default.qubit, backprop", qc.CircuitEngine(), (10, 60))
    bench.ours("default.qubit, shift", qc.CircuitEngine(diff_method="parameter-shift"), rounds=2)
    if arguments.lightning:
        bench.ours("lightning.qubit, shift", qc.CircuitEngine("lightning.qubit"), rounds=1)

    with silenced():
        bench.show("Q-SCM: whole fit with errors", lambda: qc.QSCM().fit(bench.panel), 250, rounds=3)
        posterior = partial(qc.QSCM().fit, bench.panel, errors="posterior")
        bench.show("Q-SCM: whole fit with a posterior", posterior, 4000, rounds=1)
        filtered = partial(qc.Classical(kind="markov-filtered").fit, bench.panel)
        bench.show("markov-filtered: whole fit with errors", filtered, 50)
        one_long_series(bench)
        classical = bench.show(
            "classical: whole fit with errors", lambda: qc.Classical().fit(bench.panel), 60
        )
    if importlib.util.find_spec("jax"):
        bench.engine(
            "JAX jit", *(partial(call, qc.PUBLISHED) for call in jax_likelihood(bench.panel)), repeats=3
        )
    else:
        print("JAX is not installed, so it was not timed.")
    if importlib.util.find_spec("biogeme"):
        # Biogeme climbs from one start, so it gets one with the classes the right way round.
        start = dict.fromkeys(classical.free, 0.0) | {"d_decel": 1.0, "gamma_2": -1.0}
        reached = bench.show(
            "Biogeme: classical fit with errors", lambda: biogeme_fit(bench.panel, start), rounds=1
        )
        print(f"Classical log-likelihood: ours {classical.log_likelihood:.4f}, Biogeme's {reached:.4f}")
    else:
        print("Biogeme is not installed, so it was not timed.")


if __name__ == "__main__":
    main()
