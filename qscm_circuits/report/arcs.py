"""The way that a traced qubit takes over the Bloch sphere, between one state and the next."""

import numpy as np
import pandas as pd

from qscm_circuits.arrays import Floats

NORTH = np.array([0.0, 0.0, 1.0])
AXES = dict(zip("xyz", np.eye(3), strict=True))


def arc(start: Floats, axis: Floats, angle: float, points: int = 40) -> Floats:
    """Bloch vectors from ``start``, as it turns through ``angle`` about ``axis`` (Rodrigues' formula)."""
    return _turned(start[None], axis[None], np.linspace(0, angle, points))


def taken_arcs(trace: pd.DataFrame, *, spacing: float, most: int) -> list[Floats]:
    """For each row of a trace, the points from the state before it to the state after it."""
    axes = trace[["axis_x", "axis_y", "axis_z"]].to_numpy()
    return _arcs(_starts(trace), axes, trace["applied_angle"].to_numpy(), spacing, most)


def refused_arcs(trace: pd.DataFrame, *, spacing: float, most: int) -> dict[int, Floats]:
    """By position in the trace, where each RX that control refused would have led."""
    rows = np.flatnonzero(trace["decision"] != "accepted")
    axes, angles = np.tile(AXES["x"], (len(rows), 1)), trace["angle"].to_numpy()[rows]
    return dict(zip(rows.tolist(), _arcs(_starts(trace)[rows], axes, angles, spacing, most), strict=True))


def move_kinds(trace: pd.DataFrame) -> list[str]:
    """Each row's key in ``style.MOVES``."""
    special = [trace["decision"] != "accepted", trace["gate"] == "RZ"]
    return list(np.select(special, ["redirected", "phase"], trace["step"].to_numpy(object)))


def _starts(trace: pd.DataFrame) -> Floats:
    starts = np.roll(trace[["bloch_x", "bloch_y", "bloch_z"]].to_numpy(), 1, axis=0)
    starts[(trace["step"] == "initialisation").to_numpy()] = NORTH
    return starts


def _arcs(starts: Floats, axes: Floats, angles: Floats, spacing: float, most: int) -> list[Floats]:
    """Each with a point about every ``spacing`` radians, and at least its two ends."""
    counts = np.clip(np.ceil(np.abs(angles) / spacing).astype(int) + 1, 2, most)
    owner, ends = np.repeat(np.arange(len(counts)), counts), np.cumsum(counts)
    fraction = (np.arange(len(owner)) - (ends - counts)[owner]) / (counts - 1)[owner]
    return np.split(_turned(starts[owner], axes[owner], angles[owner] * fraction), ends)[:-1]


def _turned(vectors: Floats, axes: Floats, angles: Floats) -> Floats:
    along = axes * (axes * vectors).sum(axis=1, keepdims=True)
    cos, sin = np.cos(angles)[:, None], np.sin(angles)[:, None]
    return np.asarray(along + (vectors - along) * cos + np.cross(axes, vectors) * sin)
