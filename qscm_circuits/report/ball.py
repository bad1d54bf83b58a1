"""The way that the open model's state takes inside the Bloch ball, step by step."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from qscm_circuits.arrays import Floats
from qscm_circuits.data.panel import Panel
from qscm_circuits.engines.channel.densities import bloch_vector, diagonal_matrix
from qscm_circuits.engines.channel.numpy import samples
from qscm_circuits.models.open_qscm import OpenQSCM
from qscm_circuits.report.arcs import AXES, arc
from qscm_circuits.spec.landscape import Values
from qscm_circuits.spec.turns import Turn

BLOCH = ["bloch_x", "bloch_y", "bloch_z"]
_START = ("initialisation", "Start", "")
_CHANNELS = [("jump", "Jump", ""), ("dephasing", "Fade", ""), ("measurement", "Act", "")]


def moves(turns: Sequence[Turn], angles: Floats, vectors: Floats) -> pd.DataFrame:
    """One driver's steps, each with its ``kind``, its ``angle`` and the Bloch vector after it.

    ``angles`` is ``(samples, turns)``. ``vectors`` holds the start, and then the state after every step.
    """
    per_sample = (len(vectors) - 1) // len(angles)
    steps = [("cue" if turn.axis == "x" else "phase", f"R{turn.axis.upper()}", turn.name) for turn in turns]
    steps = (steps + _CHANNELS)[:per_sample]
    # Advancing the first state's phase is an RZ backward.
    signs = [-1 if turn.states == (0,) else 1 for turn in turns]
    turned = np.pad(angles * signs, ((0, 0), (0, per_sample - len(turns))))
    table = pd.DataFrame([_START, *steps * len(angles)], columns=["kind", "gate", "cue"])
    table[BLOCH] = vectors
    return table.assign(
        angle=np.append(0, turned), sample=np.append(0, np.repeat(range(len(angles)), per_sample))
    )


def paths(table: pd.DataFrame, *, spacing: float, most: int) -> list[Floats]:
    """For each of those steps, the points from the state before it: an arc for a turn, and else a line."""
    ends, found = table[BLOCH].to_numpy(), []
    for row, (kind, angle) in enumerate(zip(table["kind"], table["angle"], strict=True)):
        start = ends[row - (kind != "initialisation")]
        if kind in ("cue", "phase"):
            points = int(np.clip(np.ceil(abs(angle) / spacing) + 1, 2, most))
            found.append(arc(start, AXES["x" if kind == "cue" else "z"], angle, points))
        else:
            found.append(np.linspace(start, ends[row], 3))
    return found


def panel_moves(panel: Panel, model: OpenQSCM, values: Values) -> pd.DataFrame:
    """Every driver's steps from the NumPy engine, with drivers labelled by position."""
    whole = model.evaluator.whole(panel, "numpy", actions=model.membership.filters)
    drive = model.membership.drive(whole.block, values, whole.evidence(values))
    by_step = [
        [*sample.turned, sample.jumped, sample.dephased, *[after] * model.membership.filters]
        for sample, after in samples(drive)
    ]
    packed = np.concatenate([[bloch_vector(rho) for rho in states] for states in by_step], axis=-1)
    vectors, angles = np.moveaxis(drive.packing.unpack(packed), -1, 0), drive.packing.unpack(drive.angles).T
    starts = bloch_vector(diagonal_matrix(drive.start)).T[np.argsort(drive.packing.drivers)]
    cuts = panel.first_rows[1:]
    drivers = zip(starts, np.split(angles, cuts), np.split(vectors, cuts), strict=True)
    tables = [
        moves(drive.turns, turned, np.vstack([start, *states])).assign(driver=place)
        for place, (start, turned, states) in enumerate(drivers)
    ]
    return pd.concat(tables, ignore_index=True)
