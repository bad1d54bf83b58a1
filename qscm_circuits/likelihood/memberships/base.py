"""What a class membership is: it gives each row its probability of being in each latent state.

Throughout, ``shares`` is P(state) and ``chosen`` is P(chosen action | state), both as ``(states, rows)``.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from qscm_circuits.arrays import Floats
from qscm_circuits.likelihood.block import Block
from qscm_circuits.likelihood.memberships.traits import Traits
from qscm_circuits.spec.cues import Cue
from qscm_circuits.spec.landscape import Landscape, Values
from qscm_circuits.spec.parameter import Parameter
from qscm_circuits.spec.specification import Spec

Scores: TypeAlias = dict[str, Floats]
"""By parameter, each driver's derivative."""
Ranges: TypeAlias = dict[str, tuple[float, float]]
Expectation: TypeAlias = Callable[[Values], tuple[Floats, Scores]]
"""The membership's part of EM's expected log-likelihood, by driver, and its scores."""
Act: TypeAlias = Callable[[slice, Floats], Floats]
"""Takes one step's rows and their shares. Draws their actions, and returns ``chosen`` for them."""

TINY = 1e-300
RAREST = 8
"""A term that occurs in fewer than one row in this many is rare."""


class Inferred(NamedTuple):
    """What the actions say about a block."""

    terms: Floats
    """``(drivers,)``: the log-likelihood."""
    posterior: Floats
    """``(states, rows)``: its derivative by ``log(chosen)``. Unless states interfere, that is P(state | all
    the actions)."""
    scores: Scores
    """Its derivatives by the membership's parameters."""


class Membership(Traits, ABC):
    """A model, less its choice logits.

    A new one declares its :class:`Traits`, and gives :meth:`parameters` and :meth:`differentiate`. One that
    filters also overrides :meth:`shares`, :meth:`infer` and :meth:`draw`. The rest have defaults that serve,
    and ``abilities.py`` has what most models do without.
    """

    def __init__(self, spec: Spec) -> None:
        self.spec = spec
        self.states = tuple(spec.states if self.latent else spec.states[:1])

    @property
    def cues(self) -> Sequence[Cue]:
        """The cues that it sees, in the order of ``block.strengths``."""
        return self.spec.cues

    def obstacle(self) -> str | None:
        """Why it cannot take this specification, with the remedy."""
        return None

    @abstractmethod
    def parameters(self) -> list[Parameter]: ...

    def typical(self, strengths: Floats, covariates: Floats) -> Ranges:
        """The typical ranges that depend on a panel's units, so that no search does."""
        return {}

    @abstractmethod
    def differentiate(self, block: Block, values: Values) -> tuple[Floats, Callable[[Floats], Scores]]:
        """The shares, and a function from ``d_shares`` to the scores of ``sum(d_shares * shares)``."""

    def shares(self, block: Block, values: Values, chosen: Floats | None) -> Floats:
        """P(state) before each row's action. ``chosen`` is given to a membership that filters."""
        return self.differentiate(block, values)[0]

    def infer(self, block: Block, values: Values, chosen: Floats) -> Inferred:
        shares, pull_back = self.differentiate(block, values)
        likelihoods, d_shares, posterior = block.backend.choice.mix_back(chosen, shares)
        return Inferred(block.log_totals(likelihoods), posterior, pull_back(d_shares))

    def posterior(self, block: Block, values: Values, chosen: Floats) -> Floats:
        """P(state | all of the driver's actions)."""
        return self.infer(block, values, chosen).posterior

    def expect(self, block: Block, values: Values, chosen: Floats) -> tuple[Floats, Expectation]:
        """EM's E-step: the posterior, and the function that the M-step must raise."""
        *_, posterior = block.backend.choice.mix_back(chosen, self.shares(block, values, None))

        def expectation(trial: Values) -> tuple[Floats, Scores]:
            shares, pull_back = self.differentiate(block, trial)
            shares = np.maximum(shares, TINY)
            return block.by_driver(posterior * np.log(shares)).sum(axis=0), pull_back(posterior / shares)

        return posterior, expectation

    def simulate(self, block: Block, values: Values, rng: np.random.Generator, act: Act) -> None:
        """Call ``act`` for each step in turn."""
        shares = self.draw(block, values, rng)
        for rows, _ in block.packing.steps():
            act(rows, shares[:, rows])

    def draw(self, block: Block, values: Values, rng: np.random.Generator) -> Floats:
        """Shares from which each row's action can be drawn without regard to the others."""
        return self.shares(block, values, None)

    def renamed(self, values: Values, order: Sequence[int]) -> Values:
        """Its parameters that change, if state ``k`` were the one that is now ``order[k]``."""
        return {}

    def landscape(self) -> Landscape:
        """All that the search asks, beyond the parameters."""
        return Landscape(len(self.states), em=self.latent)


def around_zero(values: Floats) -> tuple[float, float]:
    """The range over which a coefficient of these values moves its index by about 1.

    A rare term is judged by where it occurs. Otherwise a start would make those few rows certain, and stay.
    """
    counted = min(values.size, RAREST * int(np.count_nonzero(values)))
    size = float(np.sqrt(np.sum(values**2) / counted)) if counted else 1.0
    return -1 / size, 1 / size


def draw_states(shares: Floats, chance: Floats) -> Floats:
    """One state for each column of ``(states, n)``, as shares of 0 and 1, from ``n`` uniform numbers."""
    from_last = (chance >= shares[:0:-1].cumsum(axis=0)).sum(axis=0)
    return np.asarray(np.arange(len(shares))[::-1, None] == from_last, float)
