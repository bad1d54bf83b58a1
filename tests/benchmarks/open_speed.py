"""The open model's speed on the paper-size simulated panel, in evaluations of baseline.py.

    python -m tests.benchmarks.open_speed [--model open-filtered]

JAX joins in when it is installed: pip install ".[benchmark]".
"""

import argparse
import importlib.util
import json
import warnings
from functools import partial
from pathlib import Path

import numpy as np

import qscm_circuits as qc
from qscm_circuits.models.catalogue import model_named
from qscm_circuits.progress import silenced
from tests.benchmarks.other_packages import jax_open_likelihood
from tests.benchmarks.speed import Bench, seconds

TRUTH = json.loads((Path(__file__).parents[2] / "docs" / "examples" / "open.json").read_text("utf-8"))


def costs(model, panel):
    """Seconds for the likelihood, for it with the gradient, and for a whole fit."""
    calls = (
        partial(call, panel, TRUTH, engine="compiled") for call in (model.log_likelihood, model.gradient)
    )
    return np.array([*(seconds(call, 50)[0] for call in calls), seconds(partial(model.fit, panel))[0]])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--model", default="open-filtered", choices=["open", "open-filtered"])
    model = model_named(parser.parse_args().model)
    warnings.simplefilter("ignore", qc.FitWarning)
    with silenced():
        bench = Bench(model, TRUTH)
        bench.ours("compiled", "compiled", (1 / 12, 1 / 4), repeats=30)
        bench.ours("numpy", "numpy", rounds=2)
        bench.ours("default.qubit, backprop", "default.qubit", (40, None), rounds=2)
        bench.show("whole fit with errors", partial(model.fit, bench.panel), 250, rounds=2)
        if importlib.util.find_spec("jax"):
            calls = jax_open_likelihood(bench.panel, filtered=model.sees_actions)
            bench.engine("JAX jit", *(partial(call, TRUTH) for call in calls), repeats=3, rounds=2)
        else:
            print("JAX is not installed, so it was not timed.")
        larger = qc.simulate(None, TRUTH, model=model, drivers=10 * bench.panel.n_drivers)
        growth = costs(model, larger) / costs(model, bench.panel)
    for label, factor in zip(("likelihood", "with gradient", "whole fit"), growth.tolist(), strict=True):
        print(f"Ten times the drivers, {label}: {factor:.1f} times as long" + "  MISSED" * (factor > 12))


if __name__ == "__main__":
    main()
