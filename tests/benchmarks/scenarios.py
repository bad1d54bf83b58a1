"""How often a scenario's 95% interval holds the true change, on simulated panels.

    python -m tests.benchmarks.scenarios [--panels 100] [--drivers 1000] [--models qscm classical]

Each panel has its own traffic and actions, and gets the default fit. In the scenario every gap and time to
collision is 20% smaller. The true change is that of the true parameters on the same rows.
"""

import argparse
import warnings
from dataclasses import replace

import pandas as pd

import qscm_circuits as qc
from qscm_circuits.models.catalogue import model_named
from qscm_circuits.progress import silenced
from tests.benchmarks.intervals import TRUTH

CHOICES = {name: value for name, value in TRUTH.items() if name[:2] in ("n_", "d_")}
CHAIN = {"enter_dist": 3, "enter_cttc": 2, "enter_dev": 0, "enter_constant": -2.5, "initial_defensive": 0.3}
CHAIN |= {"stay_dist": 1, "stay_cttc": 1, "stay_dev": 0, "stay_constant": 0.5}
TRUTHS = {
    "qscm": TRUTH,
    "classical": CHOICES | {"gamma_1": 2.0, "gamma_2": -1.0},
    "markov-filtered": CHOICES | CHAIN,
}


def measure(name, drivers, seed):
    model, truth = model_named(name), TRUTHS[name]
    panel = qc.simulate(None, truth, model=model, drivers=drivers, seed=seed)
    closer = model.read_panel(panel.to_frame().eval("mdist = 0.8 * mdist").eval("cttc = 0.8 * cttc"))
    with warnings.catch_warnings(action="ignore", category=qc.FitWarning), silenced():
        fit = model.fit(panel)
        parameters = {key: qc.ParameterEstimate(value) for key, value in truth.items()}
        known = replace(fit, parameters=parameters, free=[], covariance_matrix=[])
        return fit.scenario(panel, closer).assign(true=known.scenario(panel, closer)["change"])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--panels", type=int, default=100)
    parser.add_argument("--drivers", type=int, default=1000)
    parser.add_argument("--models", nargs="+", choices=TRUTHS, default=["qscm", "classical"])
    given, passed = parser.parse_args(), True
    for name in given.models:
        found = pd.concat([measure(name, given.drivers, seed) for seed in range(given.panels)])
        found = found.assign(
            covers=found["true"].between(found["lower"], found["upper"]),  # a missing interval is a miss
            miss=found["change"] - found["true"],
            margin=(found["upper"] - found["lower"]) / 2,
        )
        table = found.groupby("alternative", sort=False).agg(
            true=("true", "mean"),
            bias=("miss", "mean"),
            spread=("miss", "std"),
            margin=("margin", "median"),
            covers=("covers", "mean"),
        )
        print(f"{name}: {given.panels} simulated panels of {given.drivers:,} drivers")
        print(table.round(5).to_string(), flush=True)
        passed &= table["covers"].between(0.9, 0.99).all()
    raise SystemExit(0 if passed else "Some coverage is outside 90% to 99%.")


if __name__ == "__main__":
    main()
