"""Fits with random parameters: beside xlogit, and in evaluations of baseline.py, all in one run.

    python -m tests.benchmarks.random_speed [--electricity FILE] [--rounds N]

FILE is Train's electricity data with one row for each choice. Without it, a simulated panel of that shape
stands in. xlogit joins in when it is installed: pip install ".[benchmark]".
"""

import argparse
import importlib.util
import resource
import warnings
from functools import partial
from statistics import median

import numpy as np
import pandas as pd

import qscm_circuits as qc
from qscm_circuits.progress import silenced
from tests.benchmarks.baseline import Baseline
from tests.benchmarks.speed import seconds
from tests.models.electricity import ATTRIBUTES, SUPPLIERS, mixed_logit

DRAWS = 600
CONSTANTS = dict.fromkeys(["n_decel", "n_accel"], "normal")


def simulated_suppliers(people):
    rng = np.random.default_rng(0)
    columns = {f"{name}{j}": rng.normal(size=12 * people) for name in ATTRIBUTES for j in SUPPLIERS}
    model = mixed_logit(ATTRIBUTES, DRAWS)
    truth = {
        name: 0.6 if name.startswith("sd_") else np.cos(n) for n, name in enumerate(model.parameter_names)
    }
    frame = model.simulate(pd.DataFrame(columns).assign(id=np.arange(12 * people) // 12), truth).to_frame()
    return frame.rename(columns={"driver": "id", "action": "choice"})


def in_xlogit(table):
    from xlogit import MixedLogit

    model, n = MixedLogit(), len(SUPPLIERS)
    model.fit(
        np.column_stack([table[[f"{name}{j}" for j in SUPPLIERS]].to_numpy().ravel() for name in ATTRIBUTES]),
        (table["choice"].to_numpy()[:, None] == SUPPLIERS).ravel(),
        ATTRIBUTES,
        alts=np.tile(SUPPLIERS, len(table)),
        ids=np.repeat(np.arange(len(table)), n),
        panels=np.repeat(table["id"].to_numpy(), n),
        randvars=dict.fromkeys(ATTRIBUTES, "n"),
        n_draws=DRAWS,
        verbose=0,
    )
    return model.loglikelihood


def ours(table):
    return mixed_logit(ATTRIBUTES, DRAWS).fit(table).log_likelihood


def compare(label, work, other, rounds, unit):
    """Each round times both, so that they meet the same machine."""
    pairs = [(seconds(work), seconds(other, 1 if unit != "baselines" else 5)) for _ in range(rounds)]
    ratio = median(one / two for (one, _), (two, _) in pairs)
    print(f"{label:52}{median(one for (one, _), _ in pairs):8.2f} s{ratio:10.4g} {unit}", flush=True)
    return pairs[0][0][1], pairs[0][1][1]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--electricity")
    parser.add_argument("--rounds", type=int, default=5)
    arguments = parser.parse_args()
    rounds, traffic = arguments.rounds, qc.simulate()

    baseline = partial(Baseline(traffic.to_frame()).log_likelihood, qc.PUBLISHED)
    for label, random in (
        ("two random constants", CONSTANTS),
        ("a random relaxation", {"relaxation": "logit-normal"}),
    ):
        model = qc.QSCM(qc.Spec(random=random, random_draws=100))
        panel = model.simulate(traffic, qc.PUBLISHED | {f"sd_{name}": 0.7 for name in random})
        model.fit(panel.head(100), starts=None)  # compiles
        compare(f"Q-SCM with {label}, simulated", partial(model.fit, panel), baseline, rounds, "baselines")
    print(f"Peak memory so far: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1000:.0f} MB")

    small, large = simulated_suppliers(361), simulated_suppliers(3610)
    ours(small)
    compare(
        "Mixed logit on ten times the people, simulated",
        partial(ours, large),
        partial(ours, small),
        rounds,
        "times",
    )
    if importlib.util.find_spec("xlogit"):
        table = pd.read_csv(arguments.electricity) if arguments.electricity else small
        label = f"Mixed logit on {'Electricity' if arguments.electricity else 'a simulated panel'}"
        found = compare(label, partial(ours, table), partial(in_xlogit, table), rounds, "of xlogit's time")
        print("Log-likelihoods: ours {:.3f}, xlogit's {:.3f}".format(*found))


if __name__ == "__main__":
    with silenced(), warnings.catch_warnings(action="ignore", category=qc.FitWarning):
        main()
