"""Does the open model's default fit reach the truth's log-likelihood, wherever the truth lies?

    python -m tests.benchmarks.open_optimum [--model open-filtered] [--panels 20] [--first 0] [--out FOLDER]

With a folder, each panel's result is saved there, and the same command resumes.
"""

import argparse
from functools import partial

import numpy as np

import qscm_circuits as qc
from qscm_circuits.estimation.options import FitOptions
from qscm_circuits.models.catalogue import model_named
from qscm_circuits.models.fitting import fit_model
from qscm_circuits.studies.runner import run_tasks
from tests.benchmarks.optimum import unusual_traffic


def wide_case(name, number):
    """True parameters, many of them outside the search's starting ranges, and a panel simulated from them."""
    rng, model = np.random.default_rng([2027, number]), model_named(name)
    traffic = unusual_traffic(rng).draw(round(rng.uniform(1000, 3000)), rng)
    truth = {key: qc.PUBLISHED[key] * rng.uniform(0.7, 1.3) for key in model.evaluator.layer.names}
    for cue, s in zip(model.spec.cues, model.evaluator.design(traffic, actions=False).strengths, strict=True):
        size = np.sqrt(np.mean(s**2))
        truth |= {f"{kind}_{cue.name}": rng.uniform(-1.2, 1.2) / size for kind in ("enter", "stay", "slope")}
    truth |= {
        "enter_constant": rng.uniform(-4, 0),
        "stay_constant": rng.uniform(0, 4),
        "initial_defensive": rng.uniform(0.05, 0.95),
        "drift_x": rng.uniform(0, 2),
        "drift_z": rng.uniform(0, np.pi),
        "coherence": rng.uniform(0.2, 1),
    }
    return model, truth, model.simulate(traffic, truth, seed=number)


def measure(name, number):
    model, truth, panel = wide_case(name, number)
    options = FitOptions(errors="none")
    nested = fit_model(model_named(model.membership.nests), panel, options)
    fit = fit_model(model, panel, options, nested=nested)
    return {
        "drivers": panel.n_drivers,
        "above_truth": fit.log_likelihood - model.log_likelihood(panel, truth, engine="compiled"),
        "above_markov": fit.log_likelihood - nested.log_likelihood,
        "starts": len(fit.search["starts"]),
        "settled": fit.search["settled"],
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--model", default="open-filtered", choices=["open", "open-filtered"])
    parser.add_argument("--panels", type=int, default=20)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--jobs", type=int)
    parser.add_argument("--out")
    arguments = parser.parse_args()
    numbers = range(arguments.first, arguments.first + arguments.panels)
    tasks = {f"panel-{number:04}": partial(measure, arguments.model, number) for number in numbers}
    runner = qc.Runner(checkpoints=arguments.out, jobs=arguments.jobs)
    records = run_tasks(tasks, {"study": "open-optimum", "model": arguments.model}, runner)
    print(f"Simulated panels: the log-likelihood of {arguments.model}, minus the truth's and Markov's")
    print("panel       drivers    truth   Markov  starts  settled")
    for name, record in records.items():
        line = "{drivers:7}  {above_truth:+7.1f}  {above_markov:+7.1f}  {starts:6}  {settled}"
        print(name, "", line.format(**record))
    for against in "truth", "markov":
        gaps = np.array([record[f"above_{against}"] for record in records.values()])
        print(f"{(gaps >= 0).sum()} of {len(gaps)} at or above {against}; median {np.median(gaps):+.1f}")


if __name__ == "__main__":
    main()
