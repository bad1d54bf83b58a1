"""Does a comparison find the model, and the cue order, that generated the data?

python -m tests.benchmarks.generators [--drivers 4000]
"""

import argparse

import qscm_circuits as qc

CHOICE = {name: value for name, value in qc.PUBLISHED.items() if name[:2] in ("n_", "d_")}
MARKOV = {"enter_dist": 6, "enter_cttc": 3, "enter_dev": -0.3, "enter_constant": -3, "initial_defensive": 0.2}
MARKOV |= {"stay_dist": 3, "stay_cttc": 1, "stay_dev": -0.5, "stay_constant": 1}
TRUTHS = {
    "cue-logit": {"gamma_dist": 8, "gamma_cttc": 3, "gamma_dev": -0.5, "gamma_constant": -1.5},
    "markov": MARKOV,
    "markov-filtered": MARKOV,
}


def generated(name, drivers):
    if name == "qscm":
        return qc.simulate(drivers=drivers, seed=1)
    return qc.simulate(None, TRUTHS[name] | CHOICE, model=qc.Classical(kind=name), drivers=drivers, seed=1)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--drivers", type=int, default=4000)
    drivers = parser.parse_args().drivers
    for name in ("qscm", *TRUTHS):
        comparison = qc.compare(generated(name, drivers), folds=3, ablations=name == "qscm")
        print(f"Simulated from {name}, {drivers:,} drivers\n{comparison.tables()[1]!r}\n", flush=True)


if __name__ == "__main__":
    main()
