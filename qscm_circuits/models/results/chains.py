"""What users of hidden Markov models ask for first: the most likely path, and the transition matrix."""

from collections.abc import Mapping
from dataclasses import replace
from typing import cast

import numpy as np
import pandas as pd

from qscm_circuits.arrays import Floats, Ints
from qscm_circuits.checks import number
from qscm_circuits.data.panel import Panel
from qscm_circuits.engines.packing import Packing
from qscm_circuits.errors import InputError, require_known
from qscm_circuits.likelihood.block import one_driver_block
from qscm_circuits.likelihood.evaluator import Evaluator
from qscm_circuits.likelihood.memberships.markov import Markov
from qscm_circuits.models.results.persons import person_values
from qscm_circuits.models.samples import checked_cell
from qscm_circuits.spec.landscape import Values


def most_likely_states(evaluator: Evaluator, panel: Panel, values: Values) -> pd.DataFrame:
    membership = evaluator.membership
    if membership.filters and membership.mixed:
        raise InputError(
            f"In the {membership.name} model paths of states interfere, so none has a probability of its "
            "own. Use posterior_states."
        )
    whole = evaluator.whole(panel, "numpy", actions=True)
    if evaluator.draws:
        own = person_values(evaluator, panel, values, errors=False)
        values = cast(Values, {**values, **{name: own[name].to_numpy() for name in evaluator.random}})
    block, chosen = whole.block, whole.chosen(values)[0]
    if membership.filters and isinstance(membership, Markov):
        start, moves = membership.start(block, values)[0], membership.logits(block, values).probabilities
        with np.errstate(divide="ignore"):
            path = _viterbi(block.packing, np.log(start), np.log(moves), np.log(chosen))
    else:  # The state is drawn again at every row, or once for all of them.
        path = membership.posterior(block, values, chosen).argmax(axis=0)
    states = np.take(membership.states, block.packing.unpack(path))
    return pd.DataFrame({"driver": panel["driver"], "t": panel["t"], "state": states})


def _viterbi(packing: Packing, start: Floats, moves: Floats, chosen: Floats) -> Ints:
    """All in logarithms. The state before the first sample is no part of the path, so it is summed over."""
    best, came_from = np.empty(start.shape), np.zeros(chosen.shape, np.int64)
    for rows, n in packing.steps():
        if rows.start == 0:
            arriving = np.logaddexp.reduce(start[:, None] + moves[..., rows])
        else:
            ways = best[:, None, :n] + moves[..., rows]
            arriving, came_from[:, rows] = ways.max(axis=0), ways.argmax(axis=0)
        best[:, :n] = arriving + chosen[:, rows]
    state, path = best.argmax(axis=0), np.empty(packing.n_rows, np.int64)
    for rows, n in packing.steps(reverse=True):
        path[rows] = state[:n]
        state[:n] = came_from[:, rows][state[:n], np.arange(n)]
    return path


def transition_matrix(evaluator: Evaluator, values: Values, row: Mapping[str, float | None]) -> pd.DataFrame:
    chain, spec = evaluator.membership, evaluator.spec
    if not isinstance(chain, Markov):
        raise InputError(
            f"The {chain.name} model is not a Markov chain, so it has no transition matrix. "
            "Fit markov, curved-markov or markov-filtered."
        )
    needed = list(dict.fromkeys([*(cue.column for cue in chain.cues), *spec.initial_covariates]))
    changes = [f"{cue.column}_before" for cue in chain.cues if cue.signal != "level"]
    for name in row:
        require_known("column of the transitions:", name, needed + changes)
    if lacking := [name for name in needed + changes if name not in row]:
        raise InputError(f"The transitions depend on {', '.join(lacking)}. Give each by keyword.")
    columns = {column.name: column for column in spec.schema.columns}
    strengths = np.empty((len(chain.cues), 1))
    for position, cue in enumerate(chain.cues):
        names = cue.column + "_before" * (cue.signal != "level"), cue.column
        recent = np.array([checked_cell(columns[cue.column], row[name]) for name in names])
        strengths[position] = cue.strengths(recent, first_rows=np.array([0]))[1]
    covariates = np.reshape([number(row[name], name) for name in spec.initial_covariates], (-1, 1))
    block = one_driver_block(Packing(np.ones(1, np.int64)), "numpy", strengths, covariates)
    moves = chain.logits(replace(block, continued=True), values).probabilities[..., 0]
    return pd.DataFrame(moves, pd.Index(chain.states, name="from"), pd.Index(chain.states, name="to"))
