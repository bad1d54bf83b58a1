"""How often each kind of 95% interval holds the true value, and how wide it is, on simulated panels.

    python -m tests.benchmarks.intervals [--panels 200] [--habits 0.8] [--bootstrap 100] [--top]

With --habits, drivers differ in ways that the model lacks, and the value to hold is the fit to a panel forty
times as large. With --top, CTTC's true curve lies near a bound. With --out FOLDER, a study resumes.
"""

import argparse
import json
import tempfile
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import qscm_circuits as qc
from qscm_circuits.models.catalogue import model_named
from qscm_circuits.progress import silenced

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
            path.write_text(json.dumps(work()))
    return json.loads(path.read_text())


def measure(arguments, number):
    model, panel = (
        model_named(arguments.model),
        panel_with_habits(arguments.drivers, arguments.habits, number, arguments.truth),
    )
    fits = {"sandwich": model.fit(panel, penalty=0)}
    if arguments.bootstrap:
        runner = qc.Runner(jobs=1)
        fits["bootstrap"] = qc.bootstrap(fits["sandwich"], panel, samples=arguments.bootstrap, runner=runner)
    else:
        fits["posterior"] = model.fit(panel, penalty=0, errors="posterior")
    return {
        kind: {"table": fit.to_frame().reset_index().to_dict("list"), "warnings": fit.warnings}
        for kind, fit in fits.items()
    }


def large_sample_value(arguments):
    panel = panel_with_habits(40 * arguments.drivers, arguments.habits, 10**6, arguments.truth)
    return model_named(arguments.model).fit(panel, penalty=0, errors="none").params.to_dict()


def report(results, truth):
    """A missing interval counts as a miss."""
    tables = {
        kind: pd.concat([pd.DataFrame(one[kind]["table"]) for one in results], keys=range(len(results)))
        for kind in results[0]
    }
    columns = {}
    for kind, table in tables.items():
        true, names = table["parameter"].map(truth), table["parameter"]
        table["covers"] = (table["lower"] <= true) & (true <= table["upper"])
        table["width"] = (table["upper"] - table["lower"]) / (
            tables["sandwich"]["upper"] - tables["sandwich"]["lower"]
        )
        groups = table.groupby(names, sort=False)
        columns |= {f"{kind} covers": groups["covers"].mean()}
        columns |= {f"{kind} SE/spread": groups["se"].median() / groups["estimate"].std()}
    print(pd.DataFrame(columns | {"width/sandwich's": groups["width"].median()}).round(2).to_string())
    if (qubit := table["parameter"].isin(QUBIT)).any():
        print(f"The qubit's parameters: median width {table['width'][qubit].median():.2f} of the sandwich's")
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
    parser.add_argument("--model", default="qscm")
    parser.add_argument("--out", type=Path)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        setting = f"{arguments.model}-{arguments.drivers}-{arguments.habits}-{arguments.bootstrap}"
        setting += "-top" * (arguments.truth is TOP)
        (folder := Path(arguments.out or scratch, setting)).mkdir(parents=True, exist_ok=True)
        right = arguments.model == "qscm" and not arguments.habits
        truth = (
            arguments.truth if right else saved(folder / "truth.json", partial(large_sample_value, arguments))
        )
        results = Parallel(n_jobs=-1)(
            delayed(saved)(folder / f"{number}.json", partial(measure, arguments, number))
            for number in range(arguments.panels)
        )
    print(f"{arguments.panels} simulated panels of {arguments.drivers:,} drivers")
    report(results, truth)


if __name__ == "__main__":
    main()
