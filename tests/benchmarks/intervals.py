"""How often each kind of 95% interval holds the true value, and how wide it is, on simulated panels.

    python -m tests.benchmarks.intervals [--panels 200] [--wide | --top] [--habits 0.8] [--bootstrap 100]

With --wide, each panel has its own true parameters and traffic, drawn as in optimum.py. With --top, CTTC's
true curve lies near a bound. With --habits, drivers differ in ways that the model lacks, and the value to
hold is the fit to a panel forty times as large. With --out FOLDER, a study resumes.
"""

import argparse
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import qscm_circuits as qc
from qscm_circuits.models.catalogue import load_fit, model_named
from qscm_circuits.progress import silenced
from tests.benchmarks.optimum import wide_case

TRUTH = dict(qc.PUBLISHED) | {"theta_max_dist": 2.4, "theta_0": 0.4}
"""Two of the published values are almost on a bound, where any interval that reaches it would hold them."""
TOP = TRUTH | {"theta_max_cttc": 2.4, "k_cttc": 2.5}
"""Nearly the same curve, but at the top of its ridge, where the bound is 2.5."""
QUBIT = list(TRUTH)[:8]


def panel_with_habits(drivers, habits, seed, truth=TRUTH):
    """Four equal groups, who lean toward or against decelerating, and accelerating, by ``habits``."""
    frames = []
    for group, (slower, faster) in enumerate([(1, 1), (1, -1), (-1, 1), (-1, -1)]):
        leaning = {"decel": habits * slower, "accel": habits * faster}
        own = {name: value + leaning.get(name[2:], 0) for name, value in truth.items()}
        frame = qc.simulate(None, own, drivers=drivers // 4, seed=4 * seed + group).to_frame()
        frames.append(frame.assign(driver=pd.factorize(frame["driver"])[0] + group * drivers))
    return qc.read_panel(pd.concat(frames, ignore_index=True))


def saved(path, work):
    if not path.exists():
        with warnings.catch_warnings(action="ignore", category=qc.FitWarning), silenced():
            work().save(path)
    return load_fit(path)


def measure(arguments, folder, truth, number):
    """By kind of errors: each parameter's interval beside its true value, and the fit's warnings."""
    model = model_named(arguments.model)
    if arguments.wide:
        truth, panel = wide_case(number, arguments.drivers)
    else:
        panel = panel_with_habits(arguments.drivers, arguments.habits, number, arguments.truth)
    fits = {"sandwich": saved(folder / f"{number}-sandwich.json", lambda: model.fit(panel, penalty=0))}

    def other():
        if arguments.bootstrap:
            return qc.bootstrap(
                fits["sandwich"], panel, samples=arguments.bootstrap, runner=qc.Runner(jobs=1)
            )
        return model.fit(panel, penalty=0, errors="posterior")

    kind = "bootstrap" if arguments.bootstrap else "posterior"
    fits[kind] = saved(folder / f"{number}-{kind}.json", other)
    return {
        kind: {
            "table": fit.to_frame().assign(**fit.conf_int(), true=pd.Series(truth)).reset_index(),
            "warnings": fit.warnings,
        }
        for kind, fit in fits.items()
    }


def large_sample_fit(arguments):
    panel = panel_with_habits(40 * arguments.drivers, arguments.habits, 10**6, arguments.truth)
    return model_named(arguments.model).fit(panel, penalty=0, errors="none")


def report(results):
    """A missing interval counts as a miss."""
    tables = {
        kind: pd.concat([one[kind]["table"] for one in results], keys=range(len(results)))
        for kind in results[0]
    }
    columns = {}
    for kind, table in tables.items():
        true, names = table["true"], table["parameter"]
        table["covers"] = (table["lower"] <= true) & (true <= table["upper"])
        table["width"] = (table["upper"] - table["lower"]) / (
            tables["sandwich"]["upper"] - tables["sandwich"]["lower"]
        )
        groups = table.groupby(names, sort=False)
        columns |= {f"{kind} covers": groups["covers"].mean()}
        if groups["true"].nunique().max() == 1:
            columns |= {f"{kind} SE/spread": groups["se"].median() / groups["estimate"].std()}
    columns["width/sandwich's"] = groups["width"].median()
    print(pd.DataFrame(columns, index=names.unique()).round(2).to_string())
    if (qubit := table["parameter"].isin(QUBIT)).any():
        print(f"The qubit's parameters: median width {table['width'][qubit].median():.2f} of the sandwich's")
        for kind, own in tables.items():
            print(f"  {kind} covers {own['covers'][qubit].mean():.1%} of them")
    if "r_hat" in table:
        print(f"Fits with every R-hat under 1.05: {(table['r_hat'].groupby(level=0).max() < 1.05).sum()}")
    for kind, table in tables.items():
        covers, said = table["covers"].groupby(level=0).mean(), [one[kind]["warnings"] for one in results]
        quiet = np.array([not own for own in said])
        print(f"{kind}: covers {covers.mean():.1%}")
        if quiet.any():
            print(f"  {covers[quiet].mean():.1%} in the {quiet.sum()} fits without a warning")
        print("  Warnings:", pd.Series([w[:28] for own in said for w in own]).value_counts().to_dict())


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--panels", type=int, default=200)
    parser.add_argument("--drivers", type=int, default=3000)
    parser.add_argument("--habits", type=float, default=0.0, help="how far drivers' constants differ")
    parser.add_argument("--bootstrap", type=int, default=0, help="so many refits, in place of the posterior")
    parser.add_argument(
        "--top",
        dest="truth",
        action="store_const",
        const=TOP,
        default=TRUTH,
        help="k and theta_max are large",
    )
    parser.add_argument("--wide", action="store_true", help="each panel has its own truth")
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--model", default="qscm")
    parser.add_argument("--out", type=Path)
    arguments = parser.parse_args()
    if arguments.wide and (arguments.habits or arguments.truth is TOP or arguments.model != "qscm"):
        parser.error("--wide draws its own truths for Q-SCM: leave out --habits, --top and --model")
    with tempfile.TemporaryDirectory() as scratch:
        setting = f"{arguments.model}-{arguments.drivers}-{arguments.habits}-{arguments.bootstrap}"
        setting += "-top" * (arguments.truth is TOP) + "-wide" * arguments.wide
        (folder := Path(arguments.out or scratch, setting)).mkdir(parents=True, exist_ok=True)
        truth = arguments.truth
        if arguments.model != "qscm" or arguments.habits:
            truth = dict(saved(folder / "truth.json", lambda: large_sample_fit(arguments)).params)
        results = Parallel(n_jobs=arguments.jobs)(
            delayed(measure)(arguments, folder, truth, number) for number in range(arguments.panels)
        )
    print(f"{arguments.panels} simulated panels of {arguments.drivers:,} drivers")
    report(results)


if __name__ == "__main__":
    main()
