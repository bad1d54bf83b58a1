"""Each alternative's share before and after a change to a panel's columns."""

import warnings
from collections.abc import Callable
from itertools import product

import numpy as np
import pandas as pd

from qscm_circuits.arrays import Floats
from qscm_circuits.data.panel import Panel, as_modelled
from qscm_circuits.display import listed
from qscm_circuits.engines.channel import densities
from qscm_circuits.engines.channel.numpy import advance
from qscm_circuits.engines.channel.protocol import ChannelDrive
from qscm_circuits.engines.packing import leading
from qscm_circuits.errors import DataWarning, InputError
from qscm_circuits.likelihood.choice import NO_ACTION, mixed
from qscm_circuits.likelihood.evaluator import Evaluator
from qscm_circuits.likelihood.memberships.markov import Transitions
from qscm_circuits.likelihood.memberships.open import Open
from qscm_circuits.likelihood.memberships.person_class import PersonClass
from qscm_circuits.likelihood.mixture import Mixture
from qscm_circuits.likelihood.people import row_people, row_samples, row_weights
from qscm_circuits.likelihood.prediction import over_people, state_shares
from qscm_circuits.models.results.caveats import columns_in_use
from qscm_circuits.models.results.uncertainty import Band, Function
from qscm_circuits.spec.landscape import Values

MAX_BRANCHES = 100_000
"""Sequences of lagged and present actions, for one driver."""
AT_ONCE = 500_000
"""Branches of all the drivers that are worked on together, which bounds the memory."""


def scenario(
    evaluator: Evaluator,
    panel: Panel,
    changed: Panel,
    estimates: Values,
    uncertain: Callable[[Function], Band],
) -> pd.DataFrame:
    _require_same_rows(panel, changed)
    weights, columns = [row_weights(one) for one in (panel, changed)], columns_in_use(evaluator)
    same = (
        np.array_equal(as_modelled(panel, name), as_modelled(changed, name), equal_nan=True)
        for name in columns
    )
    if all(same) and np.array_equal(weights[0], weights[1]):
        uses = listed(columns) if columns else "none"
        message = f"changed differs in no column that this model uses, so nothing changes. It uses {uses}."
        warnings.warn(message, DataWarning, stacklevel=3)
    chances = [_expected_choices(evaluator, one) for one in (panel, changed)]

    def shares(values: Values) -> Floats:
        before, after = (one(values) @ w / w.sum() for one, w in zip(chances, weights, strict=True))
        return np.array([before, after, after - before])

    (before, after, change), _, _, (*_, lower), (*_, upper) = uncertain(
        over_people(evaluator, panel, shares, estimates)
    )
    return pd.DataFrame(
        {"before": before, "after": after, "change": change, "lower": lower, "upper": upper},
        index=pd.Index([one.name for one in evaluator.spec.alternatives], name="alternative"),
    )


def _require_same_rows(panel: Panel, changed: Panel) -> None:
    remedy = "Give the same rows with other values, as in panel.to_frame().assign(column=...)."
    if len(panel) != len(changed):
        raise InputError(f"changed has {len(changed):,} rows, and the panel {len(panel):,}. {remedy}")
    ours, theirs = (
        np.column_stack([one["driver"].astype(str), one["t"], row_people(one)]) for one in (panel, changed)
    )
    if (other := (ours != theirs).any(axis=1)).any():
        here, there = (f"driver {one[other][0, 0]}, t = {one[other][0, 1]}" for one in (ours, theirs))
        found = f"gives {here} to another person" if here == there else f"has {there} in place of {here}"
        raise InputError(f"changed {found}. {remedy}")
    both = panel.action_known & changed.action_known
    if both.any() and (panel.numbers("action") != changed.numbers("action"))[both].any():
        raise InputError(
            "changed has other actions, but a scenario predicts the actions and cannot set them. "
            "Leave them as they were, or drop that column."
        )


def _expected_choices(evaluator: Evaluator, panel: Panel) -> Callable[[Values], Floats]:
    """From the parameters to ``(alternatives, rows)``: the probabilities when no action has been seen."""
    layer = evaluator.layer
    if not evaluator.needs_actions:
        shares_at = state_shares(evaluator, panel, "compiled")
        return lambda values: mixed(layer.probabilities(panel, values), shares_at(values))
    if (branches := len(layer.alternatives) ** (layer.lags + 1)) > MAX_BRANCHES:
        raise InputError(
            f"With {layer.lags} lags of {len(layer.alternatives)} alternatives, a scenario would follow "
            f"{branches:,} sequences of actions, and the limit is {MAX_BRANCHES:,}. Fit fewer lags, or "
            "compare the actions that model.simulate draws for the two panels."
        )
    design, size = evaluator.design(panel, actions=False), AT_ONCE // branches
    groups = np.split(np.arange(len(design.lengths)), range(size, len(design.lengths), size))
    parts = [part for group in groups for part in design.mixtures_of(group, evaluator.backend("numpy"))]
    samples = row_samples(panel)
    people = row_people(panel)

    def over_all_pasts(values: Values) -> Floats:
        """A forward pass over pairs of a latent state and the last actions, which is exact."""
        utilities = layer.utilities(panel, values)
        n_states, n_choices, _ = utilities.shape
        chances = np.empty(utilities.shape[1:])
        pasts = np.array(list(product(range(n_choices), repeat=layer.lags)), int).T[..., None]
        n_pasts, matrix = n_choices**layer.lags, (n_states, n_states)
        for part in parts:
            drive = _drive(part, values)
            # By past and driver. A matrix's trace is the probability of that past.
            rho = np.zeros((n_pasts, drive.packing.n_drivers, *matrix), complex)
            rho[0] = densities.diagonal_matrix(drive.start)
            for step, n in drive.packing.steps():
                rows = drive.packing.rows[step]
                angles, moves = (
                    np.tile(one[..., step], n_pasts) for one in (drive.angles, drive.transitions)
                )
                coherence = np.tile(np.broadcast_to(leading(drive.coherence, n), n), n_pasts)
                now = advance(rho[:, :n].reshape(-1, *matrix), drive.turns, angles, moves, coherence)
                past = np.where(samples[rows] > np.arange(layer.lags)[:, None, None], pasts, NO_ACTION)
                by_state = layer.by_state(
                    np.tile(utilities[..., rows], n_pasts),
                    past.reshape(layer.lags, n_pasts * n),
                    values,
                    np.tile(people[rows], n_pasts),
                )
                joint = mixed(by_state, densities.populations(now.dephased))
                chances[:, rows] = joint.reshape(n_choices, n_pasts, n).sum(axis=1)
                after = [densities.sandwich(now.dephased, chosen) for chosen in by_state.swapaxes(0, 1)]
                # The oldest action is forgotten.
                rho = np.reshape(after, (n_pasts, n_choices, n, *matrix)).sum(axis=1)
        return chances

    return over_all_pasts


def _drive(part: Mixture, values: Values) -> ChannelDrive:
    """Any membership, as a special case of the open model."""
    membership, block, n_states = part.membership, part.block, part.layer.n_states
    if membership.filters and isinstance(membership, Open):
        return membership.drive(block, values, None)
    if membership.filters and isinstance(membership, Transitions):
        start, moves = membership.start(block, values)[0], membership.logits(block, values).probabilities
    elif membership.filters and not isinstance(membership, PersonClass):
        raise InputError(f"The {membership.name} model has no scenarios. Use model.simulate on each panel.")
    else:  # A person's class stays. Any other is drawn again at each row.
        shares = membership.shares(block, values, None)
        start = shares[:, : block.packing.n_drivers]
        moves = np.eye(n_states)[..., None] if membership.filters else shares
        moves = np.broadcast_to(moves, (n_states, *shares.shape))
    return ChannelDrive((), block.packing, np.empty((0, block.packing.n_rows)), start, moves, 0.0)
