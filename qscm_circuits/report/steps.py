"""All that the explorer displays, computed here so that the page needs no model of its own."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from qscm_circuits.arrays import Floats
from qscm_circuits.circuits import Episode, trace
from qscm_circuits.data.panel import Panel
from qscm_circuits.likelihood.people import row_samples
from qscm_circuits.models.qscm import QSCM
from qscm_circuits.report import ball
from qscm_circuits.report.arcs import move_kinds, refused_arcs, taken_arcs
from qscm_circuits.report.selection import Explorable, Selection
from qscm_circuits.report.sphere import VIEW
from qscm_circuits.report.style import MOVES, UNITS

RADIUS = 1000
"""Points on the sphere are whole numbers, with this for 1."""
_ARCS: dict[str, Any] = {"spacing": 0.15, "most": 22}


def explorer_data(selection: Selection, model: Explorable, values: Mapping[str, float]) -> dict[str, Any]:
    """JSON values. Each driver has a row per gate, under ``fields``, and a record per sample."""
    panel, spec = selection.panel, model.spec
    shown = panel.with_frame(panel.to_frame()[row_samples(panel) < selection.max_samples])
    if isinstance(model, QSCM):
        columns = _step_columns(table := _trace(shown, model, values))
    else:
        columns = _ball_columns(table := ball.panel_moves(shown, model, values))
    samples = _samples(shown, model, values)
    rows, rows_of = list(zip(*columns.values(), strict=True)), table.groupby("driver").indices
    return {
        "cues": [{"name": cue.name, "column": cue.column} for cue in spec.cues],
        "alternatives": [alternative.name for alternative in spec.alternatives],
        "simulated": panel.simulated,
        "mixed": model.membership.mixed,
        "states": list(spec.states),
        "noun": selection.noun,
        "carries": spec.carry_forward,
        "colours": MOVES,
        "view": VIEW,
        "radius": RADIUS,
        "fields": list(columns),
        "drivers": [
            {
                "name": str(name),
                "reason": selection.reasons[place],
                "length": int(panel.lengths[place]),
                "samples": samples[first : first + length],
                "steps": [rows[row] for row in rows_of[place]],
            }
            for place, (name, first, length) in enumerate(
                zip(shown.drivers, shown.first_rows, shown.lengths, strict=True)
            )
        ],
    }


def first_circuit(panel: Panel, model: Explorable, values: Mapping[str, float]) -> str:
    """The first driver's, as text."""
    if isinstance(model, QSCM):
        return _episodes(panel.head(1), model, values)[0][0].draw(max_samples=4)
    return model.episode(panel, values).draw("mixed", max_samples=2)


def _episodes(panel: Panel, model: QSCM, values: Mapping[str, float]) -> list[list[Episode]]:
    """Each driver's circuits: one episode, or without carry-forward one for each sample."""
    if model.spec.carry_forward:
        return [[episode] for episode in model.episodes(panel, values)]
    # The angles do not depend on the state, so those of the carrying model serve.
    episodes = QSCM(model.spec.replace(carry_forward=True)).episodes(panel, values)
    return [
        [replace(episode, angles=episode.angles[[s]], t=episode.t[s : s + 1]) for s in range(len(episode))]
        for episode in episodes
    ]


def _trace(panel: Panel, model: QSCM, values: Mapping[str, float]) -> pd.DataFrame:
    """With drivers labelled by position, and samples counted along each driver's rows."""
    pieces = enumerate(_episodes(panel, model, values))
    table = trace(replace(episode, driver=place) for place, episodes in pieces for episode in episodes)
    ends = (table["step"] == "relaxation").astype(int)
    return table.assign(sample=ends.groupby(table["driver"]).cumsum() - ends)


def _step_columns(table: pd.DataFrame) -> dict[str, list[Any]]:
    refused = refused_arcs(table, **_ARCS)
    return {
        **{name: table[name].tolist() for name in ("sample", "gate", "cue", "decision")},
        "kind": move_kinds(table),
        "angle": _rounded(table["angle"], 3),
        "applied": _rounded(table["applied_angle"], 3),
        "p": _rounded(table["p_defensive"], 4),
        "candidate": _rounded(table["candidate_p_defensive"], 4),
        "amplitudes": _rounded(table[["alpha_re", "alpha_im", "beta_re", "beta_im"]], 3),
        "path": [_whole_numbers(points) for points in taken_arcs(table, **_ARCS)],
        "refused": [_whole_numbers(refused[row]) if row in refused else [] for row in range(len(table))],
    }


def _ball_columns(table: pd.DataFrame) -> dict[str, list[Any]]:
    return {
        **{name: table[name].tolist() for name in ("sample", "gate", "cue", "kind")},
        "applied": _rounded(table["angle"], 3),
        "p": _rounded((1 - table["bloch_z"]) / 2, 4),
        "bloch": _rounded(table[ball.BLOCH], 3),
        "path": [_whole_numbers(points) for points in ball.paths(table, **_ARCS)],
    }


def _samples(panel: Panel, model: Explorable, values: Mapping[str, float]) -> list[dict[str, Any]]:
    spec = model.spec
    states = model.states(panel, values).drop(columns="simulated", errors="ignore")
    chances = _rounded(states.iloc[:, -len(spec.alternatives) :], 3)
    cues = zip(
        *([_reading(x, cue.column) for x in panel.numbers(cue.column)] for cue in spec.cues), strict=True
    )
    place = {alternative.code: place for place, alternative in enumerate(spec.alternatives)}
    chosen = (
        [place.get(code) for code in panel["action"]] if "action" in panel.columns else [None] * len(panel)
    )
    return [
        {"t": str(t), "cues": readings, "chances": row, "chosen": action}
        for t, readings, row, action in zip(panel["t"], cues, chances, chosen, strict=True)
    ]


def _reading(value: float, column: str) -> str:
    if np.isnan(value):
        return "absent"
    # Three digits would give 1,250 an exponent. From ten million, only an exponent fits above a gate.
    pattern = ",.0f" if 999.5 <= abs(value) < 1e7 else ".3g"
    return f"{value:{pattern}} {UNITS.get(column, '')}".strip()


def _rounded(values: "pd.DataFrame | pd.Series[float]", decimals: int) -> list[Any]:
    return list((values.to_numpy().round(decimals) + 0.0).tolist())


def _whole_numbers(points: Floats) -> list[int]:
    return list(np.rint(RADIUS * points).astype(int).ravel().tolist())
