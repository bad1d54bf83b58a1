"""Inferred stop lines and heads, against SUMO's own.

    python -m tests.benchmarks.signals [--seeds 5] [--first-seed 0] [--folder FOLDER]

All roads are simulated. Exits 1 if a route gets a wrong head, or red_ahead is right in under 97% of the
crossroads' rows.
"""

import argparse
import sys
import tempfile
import warnings
from pathlib import Path

import pandas as pd

from qscm_circuits.progress import silenced
from qscm_circuits.trajectories.pipeline import prepare
from tests.trajectories.sumo_signals import ROADS, against_sumo, simulate

TARGET = 0.97


def measure(road, folder, seed):
    if not (folder / "lines.csv").exists():
        simulate(road, folder, seed)
    with silenced(), warnings.catch_warnings(record=True, action="always") as caught:
        inferred, given = (
            prepare(folder / "fcd.csv", signals=folder / "signals.csv", stop_lines=lines)
            for lines in (None, folder / "lines.csv")
        )
    rows, wrong, unlikely = against_sumo(inferred, folder)
    with_lines = against_sumo(given, folder)[0]
    record = inferred.panel.provenance["signals"]
    return {
        "rows": len(rows),
        "right": (rows.red_ahead == rows.true_red).sum(),
        "right, lines given": (with_lines.red_ahead == with_lines.true_red).sum(),
        "lines": len(record["lines"]),
        "routes without": sum(map(len, record["routes_without_a_line"].values())),
        "wrong head": len(wrong),
        "true head not first": len(unlikely),
        "noise warnings": sum("noise" in str(warning.message) for warning in caught),
    }


def run(folder, seeds):
    totals = {
        name: pd.DataFrame([measure(road, folder / f"{number}-{seed}", seed) for seed in seeds]).sum()
        for number, (name, road) in enumerate(ROADS.items())
    }
    table = pd.DataFrame(totals).T
    for column in ("right", "right, lines given"):
        table[column] /= table["rows"]
    print(f"Simulated roads, seeds {seeds[0]} to {seeds[-1]}")
    print(table.to_string(float_format="{:.1%}".format))
    missed = bool(table["wrong head"].any() or table.loc["crossroads", "right"] < TARGET)
    print("Missed: a wrong head, or too few right rows." if missed else "Every target is met.")
    return missed


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--folder", type=Path, help="keep the simulations here, and reuse them")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        chosen = range(arguments.first_seed, arguments.first_seed + arguments.seeds)
        sys.exit(run(arguments.folder or Path(scratch), chosen))
