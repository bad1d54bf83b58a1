"""Does the default fit reach the truth's log-likelihood, wherever the truth lies?

python -m tests.benchmarks.optimum [--panels 40] [--first 0]
"""

import argparse
import warnings

import numpy as np
from joblib import Parallel, delayed

import qscm_circuits as qc
from qscm_circuits.progress import silenced
from qscm_circuits.studies.traffic import Traffic


def log_uniform(rng, low, high):
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def unusual_traffic(rng):
    return Traffic(
        median_gap=log_uniform(rng, 2, 12),
        median_cttc=log_uniform(rng, 1.5, 6),
        median_deviation=log_uniform(rng, 0.3, 2),
        spread=rng.uniform(0.5, 1.1),
        persistence=rng.uniform(0.3, 0.9),
        share_with_gap=rng.uniform(0.6, 0.95),
        share_with_cttc=rng.uniform(0.3, 0.6),
    )


def wide_case(number, drivers=None):
    """True parameters far from the published ones, and a panel simulated from them in unusual traffic."""
    rng = np.random.default_rng([2026, number])

    truth = {name: value * rng.uniform(0.7, 1.3) for name, value in qc.PUBLISHED.items()} | {
        "theta_max_dev": rng.uniform(0.5, 3.1),
        "theta_max_dist": rng.uniform(0.8, 3.1),
        "theta_max_cttc": rng.uniform(0.5, 2.5),
        "k_dev": log_uniform(rng, 0.2, 4),
        "k_dist": log_uniform(rng, 0.1, 2),
        "k_cttc": log_uniform(rng, 0.2, 3),
        "theta_0": rng.uniform(0, 1.5),
        "relaxation": rng.uniform(0.05, 0.8),
    }
    traffic = unusual_traffic(rng)
    size = round(rng.uniform(1000, 9610))
    return truth, qc.QSCM().simulate(traffic.draw(drivers or size, rng), truth, seed=number)


def measure(number):
    truth, panel = wide_case(number)
    with warnings.catch_warnings(action="ignore", category=qc.FitWarning), silenced():
        fits = [
            qc.QSCM().fit(panel, penalty=0, method=method, errors="none") for method in ("global", "paper")
        ]
    gaps = [fit.log_likelihood - qc.QSCM().log_likelihood(panel, truth) for fit in fits]
    return number, panel.n_drivers, truth["relaxation"], truth["theta_0"], *gaps, fits[0].search["settled"]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--panels", type=int, default=40)
    parser.add_argument("--first", type=int, default=0)
    arguments = parser.parse_args()
    numbers, gaps = range(arguments.first, arguments.first + arguments.panels), []
    print("Simulated panels: each fit's log-likelihood minus the truth's")
    print("panel  drivers  relaxation  theta_0   global    paper  settled")
    for row in Parallel(n_jobs=-1, return_as="generator")(delayed(measure)(number) for number in numbers):
        print("{:5}  {:7}  {:10.2f}  {:7.2f}  {:+7.1f}  {:+7.1f}  {}".format(*row), flush=True)
        gaps.append(row[4:6])
    for method, column in zip(("global", "paper"), np.transpose(gaps), strict=True):
        print(
            f"{method}: {(column >= 0).sum()} of {len(column)} at or above the truth; median "
            f"{np.median(column):+.1f}"
        )


if __name__ == "__main__":
    main()
