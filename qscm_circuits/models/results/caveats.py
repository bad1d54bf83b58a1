"""What a user must hear when parameters meet a panel: its columns may not mean what they seem to."""

import os
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.special import fdtrc
from threadpoolctl import threadpool_limits

from qscm_circuits.arrays import Floats
from qscm_circuits.data.panel import Panel, as_modelled
from qscm_circuits.display import listed
from qscm_circuits.errors import DataWarning
from qscm_circuits.files import read_json
from qscm_circuits.likelihood.choice import NO_ACTION
from qscm_circuits.likelihood.evaluator import Evaluator

FOLLOWS = 0.1
"""A column follows the action if that explains this share of what the last row's columns leave open,"""
BY_CHANCE = 1e-4
"""and if chance would do as much only this seldom."""
MAX_PAIRS = 20_000


def other_features(params: object, panel: Panel) -> list[str]:
    """A sentence, if ``params`` is a fit or its file, and its own panel had other feature options."""
    data = read_json(params).get("data") if isinstance(params, str | os.PathLike) else None
    if not isinstance(params, Mapping):
        data = data or getattr(params, "data", None)
    then = feature_options(data.get("provenance") if isinstance(data, dict) else None)
    now = feature_options(panel.provenance)
    differing = [name for name in then if name in now and then[name] != now[name]]
    if not differing:
        return []
    fitted, given = (listed([f"{name} = {options[name]}" for name in differing]) for options in (then, now))
    return [
        f"The fit's panel was prepared with {fitted}, but {panel.source} with {given}. The estimates may not "
        "carry over. Prepare this panel with the fit's options, or fit again."
    ]


def warn_of_other_features(params: object, panel: Panel, stacklevel: int) -> None:
    for message in other_features(params, panel):
        warnings.warn(message, DataWarning, stacklevel=stacklevel + 1)


def feature_options(provenance: object) -> dict[str, Any]:
    """Empty unless the panel is known to have been made from trajectories."""
    options = provenance.get("options") if isinstance(provenance, dict) else None
    return options if isinstance(options, dict) else {}


def columns_in_use(evaluator: Evaluator) -> list[str]:
    """A model may ignore some of those that its specification names."""
    membership = evaluator.membership
    used = {cue.column for cue in membership.cues} | evaluator.layer.columns
    used |= set(evaluator.spec.initial_covariates if membership.covariates else ())
    return [column.name for column in evaluator.spec.schema.columns if column.name in used]


def unresponsive_columns(evaluator: Evaluator, panel: Panel) -> list[str]:
    """A sentence, if columns in use follow the recorded actions, as speed follows braking."""
    if not (names := following_the_action(evaluator, panel)):
        return []
    follow, they = ("follows", "It is") if len(names) == 1 else ("follow", "They are")
    return [
        f"In {panel.source}, {listed(names)} {follow} the previous action. {they} kept as recorded: "
        "columns do not respond to simulated actions. To let them respond, use the model's stepper."
    ]


def following_the_action(evaluator: Evaluator, panel: Panel) -> list[str]:
    """Granger's test: does a row's action foretell a column, beyond what that row's columns do?"""
    if "action" not in panel.columns or not (names := columns_in_use(evaluator)):
        return []
    actions = evaluator.layer.actions(panel)
    later = np.delete(np.arange(len(panel)), panel.first_rows)
    later = later[actions[later - 1] != NO_ACTION]
    if not len(later := later[:: len(later) // MAX_PAIRS + 1]):
        return []
    table = np.column_stack([as_modelled(panel, name) for name in names])
    before = np.column_stack([np.nan_to_num(table[later - 1]), np.isnan(table[later - 1])])
    before = np.column_stack([(before - before.mean(axis=0)) / (before.std(axis=0) + 1e-12), later >= 0])
    with_action = np.column_stack([before, np.eye(len(evaluator.layer.alternatives))[actions[later - 1]]])
    # An empty cell says nothing of a column's value, so it keeps the last one.
    after = np.nan_to_num(np.where(np.isnan(table[later]), table[later - 1], table[later]))
    after = after - after.mean(axis=0)
    (open_before, rank), (open_after, full_rank) = (_unexplained(one, after) for one in (before, with_action))
    added, spare = full_rank - rank, len(later) - full_rank
    if not added or not spare:
        return []
    floor = 1e-9 * (after**2).sum(axis=0) + 1e-18  # rounding, in a column that is foretold exactly
    gain = np.maximum(open_before - open_after, 0)
    chance = fdtrc(added, spare, gain / added / ((open_after + floor) / spare))
    follows = (gain > FOLLOWS * open_before + floor) & (chance < BY_CHANCE)
    return [name for name, does in zip(names, follows, strict=True) if does]


def _unexplained(terms: Floats, targets: Floats) -> tuple[Floats, int]:
    """Each target's sum of squared residuals, and how many independent terms there are."""
    with threadpool_limits(1, user_api="blas"):  # on so narrow a matrix, threads only wait for each other
        coefficients, _, rank, _ = np.linalg.lstsq(terms, targets)
        return ((targets - terms @ coefficients) ** 2).sum(axis=0), int(rank)
