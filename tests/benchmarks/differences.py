"""Two studies of random parameters, on simulated panels.

python -m tests.benchmarks.differences habits     # can lags tell memory from differences between people?
python -m tests.benchmarks.differences spreads    # how many samples does a spread of the qubit need?
"""

import argparse
import warnings
from itertools import product

import numpy as np
import pandas as pd

import qscm_circuits as qc
from qscm_circuits.progress import silenced

CONSTANTS = dict.fromkeys(["n_decel", "n_accel"], "normal")
HABIT = "lag1_decelerate_to_decelerate"


def habits(panels):
    """1,000 drivers, whose two constants each have a spread of 1."""
    differing = qc.Classical(qc.Spec(lags=1, random=CONSTANTS), kind="logit")
    models = {"lags": qc.Classical(qc.Spec(lags=1), kind="logit"), "lags and random constants": differing}
    lags = [name for name in differing.parameter_names if name.startswith("lag")]
    truth = qc.PUBLISHED | dict.fromkeys(lags, 0.0) | {f"sd_{name}": 1.0 for name in CONSTANTS}
    for habit in 0.0, 0.5:
        for seed in range(panels):
            panel = qc.simulate(None, truth | {HABIT: habit}, model=differing, drivers=1000, seed=seed)
            for label, model in models.items():
                fit = model.fit(panel)
                one, joint = fit.parameters[HABIT], fit.wald_test(dict.fromkeys(lags, 0))
                yield {
                    "true habit": habit, "model": label, "estimate": one.estimate,
                    "found": one.p_value < 0.05, "any lag found": joint.p_value < 0.05,
                    "covered": one.lower < habit < one.upper, "warned": bool(fit.warnings),
                }  # fmt: skip


def spreads(panels, people, episodes, names):
    """Each person has so many episodes of about nine samples. The true spread is 1."""
    for name, each, seed in product(names, episodes, range(panels)):
        model = qc.QSCM(qc.Spec(person="who", random={name: "logit-normal"}, random_draws=64))
        frame = qc.simulate(drivers=people * each, seed=seed).to_frame()
        frame["who"] = pd.factorize(frame["driver"])[0] // each
        fit = model.fit(model.simulate(frame, qc.PUBLISHED | {f"sd_{name}": 1.0}, seed=seed))
        one = fit.parameters[f"sd_{name}"]
        lower, upper = (np.nan if end is None else end for end in (one.lower, one.upper))
        yield {
            "parameter": name, "episodes": each, "samples each": len(frame) / people,
            "estimate": one.estimate, "width": upper - lower,
            "found": lower > 0, "covered": lower <= 1 <= upper,
        }  # fmt: skip


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=["habits", "spreads"])
    parser.add_argument("--panels", type=int)
    parser.add_argument("--people", type=int, default=300)
    parser.add_argument("--episodes", type=int, nargs="+", default=[1, 3, 10])
    parser.add_argument("--names", nargs="+", default=["relaxation", "theta_max_dev"])
    arguments = parser.parse_args()
    if arguments.study == "habits":
        results = pd.DataFrame(habits(arguments.panels or 40)).groupby(["true habit", "model"])
    else:
        found = spreads(arguments.panels or 10, arguments.people, arguments.episodes, arguments.names)
        results = pd.DataFrame(found).groupby(["parameter", "episodes"])
    print("Counts of simulated panels, and means:")
    print(
        results.agg(lambda column: column.sum() if column.dtype == bool else column.mean())
        .round(2)
        .to_string()
    )


if __name__ == "__main__":
    with silenced(), warnings.catch_warnings(action="ignore", category=qc.FitWarning):
        main()
