"""How often does the verdict credit the quantum layer, on classical data and on Q-SCM's own?

    python -m tests.benchmarks.verdicts [--classical 40] [--quantum 10] [--out qscm-study/verdicts]

A classical panel gets the default comparison, in which any quantum model could be credited. On Q-SCM's own
panels the credit has to be Q-SCM's, so the other quantum models stay out. A killed run resumes.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

import qscm_circuits as qc
from qscm_circuits.likelihood.memberships.registry import memberships
from qscm_circuits.progress import silenced

CHOICE = {name: value for name, value in qc.PUBLISHED.items() if name[:2] in ("n_", "d_")}
MARKOV = {"enter_dist": 6, "enter_cttc": 3, "enter_dev": -0.3, "enter_constant": -3, "initial_defensive": 0.2}
MARKOV |= {"stay_dist": 3, "stay_cttc": 1, "stay_dev": -0.5, "stay_constant": 1}
CUES = {"gamma_dist": 8, "gamma_cttc": 3, "gamma_dev": -0.5, "gamma_constant": -1.5}
CURVED = {"gamma_dist": 5, "gamma_cttc": 2, "gamma_dev": -1, "gamma_constant": -3}
CURVED |= {"k_dist": 0.1, "k_cttc": 0.1, "k_dev": 0.5}
HABIT = dict.fromkeys(qc.Classical(kind="lagged-logit").parameter_names[5:], 0.0)
HABIT |= {f"lag1_{action}_to_{action}": 1.5 for action in ("decelerate", "accelerate")}
HABIT |= {f"lag2_{action}_to_{action}": 0.5 for action in ("decelerate", "accelerate")}

GENERATORS = {
    "covariate": [("cue-logit", CUES | {"gamma_constant": -3, "gamma_group": 3})],
    "person-class": [("person-class", {"class_constant": -0.5})],
    "Markov": [("markov", MARKOV), ("markov-filtered", MARKOV)],
    "lagged": [("lagged-logit", HABIT)],
    "curved cues": [("curved-logit", CURVED | {"memory": 0.0}), ("curved-logit", CURVED | {"memory": 0.5})],
}
FOLDS = 2


def classical_panel(number):
    """The generators take turns, each with its membership's parameters moved by up to a third."""
    family = list(GENERATORS)[number % len(GENERATORS)]
    kind, truth = GENERATORS[family][number // len(GENERATORS) % len(GENERATORS[family])]
    rng = np.random.default_rng(number)
    truth = {name: value * rng.uniform(2 / 3, 4 / 3) for name, value in truth.items()}
    traffic = qc.simulate(drivers=1000 if number < 10 else 500, seed=1000 + number).to_frame()
    spec = qc.Spec(initial_covariates=["group"] * (family == "covariate"))
    model = qc.Classical(spec, kind=kind)
    return (
        family,
        spec,
        model.simulate(traffic.assign(group=traffic["driver"] % 2), CHOICE | truth, seed=number),
    )


def judge(family, spec, panel, folder, jobs, models=None):
    with silenced():
        comparison = qc.compare(
            panel, spec=spec, models=models, folds=FOLDS, runner=qc.Runner(checkpoints=folder, jobs=jobs)
        )
    frame = comparison.to_frame()
    rivals = [name for name, fit in comparison.fits.items() if not fit.model.membership.quantum]
    rival = frame.loc[rivals].query("not sees_actions")["held_out"].idxmax()
    lead = comparison.difference("qscm", rival)
    print(
        f"{folder.name:13}{family:14}best {comparison.best:16} Q-SCM against {rival:15} {lead!s:17}", end=""
    )
    print("CREDITED" * comparison.quantum_layer_helps, flush=True)
    return {"from": family, "credited": comparison.quantum_layer_helps, "lead": lead.value}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--classical", type=int, default=40)
    parser.add_argument("--quantum", type=int, default=10)
    parser.add_argument("--out", type=Path, default=Path("qscm-study/verdicts"))
    parser.add_argument("--jobs", type=int)
    given = parser.parse_args()
    rows = [
        judge(*classical_panel(n), given.out / f"classical-{n}", given.jobs) for n in range(given.classical)
    ]
    models = ["qscm", *(name for name, kind in memberships().items() if not kind.quantum)]
    for n in range(given.quantum):
        rows.append(
            judge("Q-SCM", None, qc.simulate(seed=1 + n), given.out / f"quantum-{n}", given.jobs, models)
        )
    groups = pd.DataFrame(rows).groupby("from", sort=False)
    leads = groups["lead"].agg(["min", "median", "max"]).round(1).add_prefix("lead_")
    print(pd.concat([groups.size().rename("panels"), groups["credited"].sum(), leads], axis=1))


if __name__ == "__main__":
    main()
