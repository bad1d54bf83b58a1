"""The reference vectors as drives and episodes, and an episode that meets every decision."""

import json
import sys
from pathlib import Path

import autograd
import numpy as np
import pandas as pd

from qscm_circuits.circuits import Episode
from qscm_circuits.engines.packing import Packing
from qscm_circuits.engines.qubit.protocol import Drive
from qscm_circuits.spec.gates import GateSequence

VECTORS = Path(__file__).parents[1] / "vectors"
CASES = json.loads((VECTORS / "expected.json").read_text())
PANEL = pd.read_csv(VECTORS / "panel.csv")
CUES = {"dist": (1 / (1 + PANEL.mdist)).fillna(0), "cttc": (1 / (1 + PANEL.cttc)).fillna(0), "dev": PANEL.dev}

EVENTFUL = Episode(
    angles=[[2.2, 0, 0.4], [2, 0.6, 0.1], [0.3, 0.2, 1], [0.4, 0.5, 1e-8], [1, 1, 1], [0.1, 0.2, 0.3]],
    theta_0=0.1,
    relaxation=0.2,
)


def case_angles(case):
    """``(cues, rows)`` in the panel's order."""
    params = CASES[case]["params"]
    return np.array([params[f"theta_max_{cue}"] * s / (params[f"k_{cue}"] + s) for cue, s in CUES.items()])


def case_drive(case):
    params, packing = CASES[case]["params"], Packing(PANEL.groupby("driver").size().to_numpy())
    theta_0 = np.full(packing.n_drivers, float(params["theta_0"]))
    return Drive(GateSequence(), packing, case_angles(case)[:, packing.rows], theta_0, params["relaxation"])


def case_episodes(case):
    params, angles = CASES[case]["params"], case_angles(case).T
    start = {"theta_0": params["theta_0"], "relaxation": params["relaxation"]}
    return [
        Episode(angles=angles[rows.index], t=rows.t, driver=driver, **start)
        for driver, rows in PANEL.groupby("driver")
    ]


def case_table(case):
    return pd.read_csv(VECTORS / f"{case}.csv")


def amplitudes(table, prefix=""):
    real, imaginary = (table[[f"{prefix}alpha_{part}", f"{prefix}beta_{part}"]] for part in ("re", "im"))
    return real.to_numpy() + 1j * imaginary.to_numpy()


def episode_drive(episode):
    lengths, theta_0 = np.array([len(episode)]), np.array([episode.theta_0])
    return Drive(episode.gates, Packing(lengths), episode.angles.T.copy(), theta_0, episode.relaxation)


def close(found, wanted, tolerance=1e-12):
    np.testing.assert_allclose(found, wanted, rtol=0, atol=tolerance, equal_nan=False)


def gradient(interface, function, *values):
    """The derivative of a real number by each of the values, as NumPy arrays."""
    values, places = [np.array(value, float) for value in values], tuple(range(len(values)))
    if interface == "autograd":
        return list(map(np.asarray, autograd.grad(function, places)(*values)))
    library = sys.modules[interface]
    if interface == "jax":
        return [
            np.asarray(part) for part in library.grad(function, places)(*map(library.numpy.array, values))
        ]
    tensors = [library.tensor(value, requires_grad=True) for value in values]
    return [part.numpy() for part in library.autograd.grad(function(*tensors), tensors)]
