"""Draws from the posterior, by Metropolis chains that need no gradient and so see the jumps.

``docs/estimation-method.md`` gives the method, and why no library's sampler serves.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from qscm_circuits.arrays import Floats
from qscm_circuits.estimation.curvature import row_information
from qscm_circuits.estimation.objective import Objective
from qscm_circuits.estimation.priors import SPREAD, Prior
from qscm_circuits.estimation.proposals import Imitation, renewed
from qscm_circuits.progress import progress

CHAINS, KEPT = 8, 250
"""So many draws of each chain are kept, evenly spaced over its last three quarters."""
MIN_STEPS, MAX_STEPS = 1_000, 12_000
WANTED_R_HAT, WANTED_ESS = 1.03, 300
RENEWALS = np.array([0.3, 0.6, 1.0, 1.0])
JAGGED_MOVES = 0.8
"""Their share of all moves."""
POOL = 4_000
"""How many draws the imitation learns from."""


class Chains(NamedTuple):
    draws: Floats
    """``(chains, draws, parameters)``, in the coordinates ``u``."""
    r_hat: Floats
    ess: Floats
    steps: int


def sample(
    objective: Objective,
    optima: Sequence[Floats],
    dispersion: float,
    steps: int | None,
    rng: np.random.Generator,
) -> Chains:
    """Sample the priors times the likelihood to the power ``1 / dispersion``, starting around the optima.

    Without ``steps``, it goes on until the chains agree.
    """
    least, most = steps or MIN_STEPS, steps or MAX_STEPS
    rough, prior = Objective(objective.likelihood).rough(), Prior(objective)

    def log_posterior(points: Floats) -> Floats:
        values = np.full(len(points), -np.inf)
        if (inside := ((rough.lower <= points) & (points <= rough.upper)).all(axis=1)).any():
            values[inside] = rough.values_at(points[inside]) / dispersion + prior.log_density(points[inside])
        return values

    centres = np.array([_recalled(one, prior, log_posterior) for one in optima])
    guesses = _normal_guesses(objective, prior, centres, dispersion, rng)
    u, history = guesses[:CHAINS], np.empty((most, CHAINS, len(objective.names)))
    density, done = log_posterior(u), 0
    # With the jagged parameters first, the smooth ones follow their moves, and can also move alone.
    order = np.argsort(~objective.jagged, kind="stable")
    back, jagged = np.argsort(order), objective.jagged[order]
    with progress("Sampling", most) as advance:
        while True:
            imitation = Imitation(_pool(guesses, history[done // 4 : done], rng)[:, order])
            standard = imitation.standardised(u[:, order])
            imitated = imitation.located(standard)[1]
            for step in range(done, done := min(done + max(100, done // 4), most)):
                block = (rng.random((CHAINS, 1)) < JAGGED_MOVES) == jagged if 0 < jagged.mean() < 1 else True
                trial = renewed(standard, block * rng.choice(RENEWALS, (CHAINS, 1)), rng)
                points, trial_imitated = imitation.located(trial)
                found = log_posterior(points := points[:, back])
                moves = rng.exponential(size=CHAINS) > density - found + trial_imitated - imitated
                u[moves], density[moves] = points[moves], found[moves]
                standard[moves], imitated[moves] = trial[moves], trial_imitated[moves]
                history[step] = u
                advance(1)
            if done >= least:
                chains = _diagnosed(history[:done])
                if done == most or (chains.r_hat.max() < WANTED_R_HAT and chains.ess.min() > WANTED_ESS):
                    return chains


def _recalled(u: Floats, prior: Prior, log_posterior: Callable[[Floats], Floats]) -> Floats:
    """With any coefficient that has run toward infinity brought back to where its prior holds it."""
    for position in np.flatnonzero(np.abs(u - prior.centre) > np.maximum(prior.spread, SPREAD)):
        line, centre = np.tile(u, (40, 1)), prior.centre[position]
        line[:, position] = centre + (u[position] - centre) * 0.85 ** np.arange(len(line))
        u = line[log_posterior(line).argmax()]
    return u


def _normal_guesses(
    objective: Objective, prior: Prior, centres: Floats, dispersion: float, rng: np.random.Generator
) -> Floats:
    """Draws as the within-piece curvature would have them, which is wider than the posterior."""
    size, span = centres.shape[1], np.minimum(objective.upper - objective.lower, 4 * SPREAD)
    precision = row_information(objective, centres[0], np.eye(size)) / dispersion + np.diag((4 / span) ** 2)
    precision += np.diag(prior.chosen_precision)
    pulls = np.linalg.solve(precision, (prior.chosen_precision * (prior.centre - centres)).T).T
    guesses = np.resize(objective.clip(centres + pulls), (POOL, size))
    guesses += np.linalg.solve(np.linalg.cholesky(precision).T, rng.standard_normal((size, POOL))).T
    return objective.clip(2 * objective.clip(guesses) - guesses)  # mirrored in the bounds


def _pool(guesses: Floats, history: Floats, rng: np.random.Generator) -> Floats:
    """The first draws are too few and alike to give a shape, so the guesses give way to them gradually."""
    size = guesses.shape[1]
    guessed, draws = round(POOL / (1 + (len(history) / (8 * size)) ** 2)), history.reshape(-1, size)
    return np.vstack(
        [guesses[POOL - guessed :], draws[rng.integers(max(len(draws), 1), size=POOL - guessed)]]
    )


def _diagnosed(history: Floats) -> Chains:
    from arviz_stats.base import array_stats

    draws = history[np.linspace(len(history) // 4, len(history) - 1, KEPT).astype(int)].transpose(1, 0, 2)
    axes = {"chain_axis": 0, "draw_axis": 1}
    with np.errstate(divide="ignore", invalid="ignore"):  # chains that never moved
        r_hat, ess = array_stats.rhat(draws, **axes), array_stats.ess(draws, **axes)
    return Chains(draws, np.nan_to_num(r_hat, nan=99.0, posinf=99.0), np.nan_to_num(ess), len(history))
