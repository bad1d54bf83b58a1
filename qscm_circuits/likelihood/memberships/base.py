"""What a class membership is: it gives each row its probability of being in each latent state.

Throughout, ``shares`` is P(state) and ``chosen`` is P(chosen action | state), both as ``(states, rows)``.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar, NamedTuple, TypeAlias, TypeVar

import numpy as np

from qscm_circuits.arrays import Floats
from qscm_circuits.likelihood.block import Block
from qscm_circuits.likelihood.points import Points
from qscm_circuits.spec.ablations import Ablation
from qscm_circuits.spec.cues import Cue
from qscm_circuits.spec.parameter import Parameter
from qscm_circuits.spec.specification import Spec

Values: TypeAlias = Mapping[str, float]
"""Every parameter's value, by name."""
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


class Scan(NamedTuple):
    """Parameters along which the likelihood has several peaks."""

    reach: Mapping[str, float]
    """Over how many of its typical ranges each one is scattered."""
    held: Values
    """Values to set meanwhile. The other parameters stay at the best optimum so far."""


class Shortcut(ABC):
    """A membership and the choice logits in one call. ``coefficients`` is ``(states, attributes)``."""

    def driver_terms(self, points: Points, coefficients: Floats) -> Floats | None:
        """``(points, drivers)``: the log-likelihood, if it has a faster way to that alone."""
        return None

    @abstractmethod
    def scores(self, values: Values, coefficients: Floats) -> tuple[Floats, Scores, Floats]:
        """That at one point, the membership's scores, and the others as ``(states, attributes, drivers)``."""


class Membership(ABC):
    """A model, less its choice logits. Everything else asks it what it can do, and never tests its name.

    A subclass sets the attributes that differ from these, and gives :meth:`parameters` and
    :meth:`differentiate`. One that filters overrides :meth:`shares`, :meth:`infer` and :meth:`simulate`.
    """

    name: ClassVar[str]
    """As in ``--model``."""
    title: ClassVar[str]
    about: ClassVar[str]
    """One line for help pages."""
    penalty: ClassVar[float] = 0.0
    """The default weight of the L2 penalty."""

    latent: ClassVar[bool] = True
    """False when only the first state's utility is used."""
    memory: ClassVar[bool] = False
    """Whether a row's shares depend on earlier rows."""
    filters: ClassVar[bool] = False
    """Whether the shares learn from earlier actions."""
    per_person: ClassVar[bool] = False
    """Whether it runs on through all of a person's episodes, instead of starting again at each."""
    curved: ClassVar[bool] = False
    """Whether the cues pass through their fitted response curves."""
    covariates: ClassVar[bool] = False
    """Whether it uses the specification's ``initial_covariates``."""
    quantum: ClassVar[bool] = False
    """Whether it runs on circuits."""
    mixed: ClassVar[bool] = False
    """Whether its quantum state is a density matrix, and not amplitudes."""
    least_lags: ClassVar[int] = 0
    """Lagged actions that it has even when the specification asks for fewer."""
    em: ClassVar[bool] = True
    """Whether :meth:`expect` is right for it."""
    nests: ClassVar[str | None] = None
    """A model that this one becomes when the parameters that only it has are at their defaults."""
    settings: ClassVar[tuple[str, ...]] = ()
    """Which it obeys of the specification's settings that are not for every model."""
    cue_settings: ClassVar[tuple[str, ...]] = ()
    """The same of a cue's settings. One that is ``curved`` also obeys ``response``."""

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

    def columns(
        self, block: Block, values: Values, chosen: Floats | None
    ) -> tuple[Floats, dict[str, Any], dict[str, Any]]:
        """The shares, and its own columns for ``Model.states``, to go before and after them."""
        return self.shares(block, values, chosen), {}, {}

    def remarks(self, strengths: Floats, values: Values) -> list[str]:
        """What a reader should know of these estimates, in words."""
        return []

    def piece(self, block: Block, values: Values) -> Block:
        """For a membership that jumps: the block on which it always branches as at ``values``."""
        return block

    def shortcut(self, block: Block, chosen: Floats | None) -> Shortcut | None:
        """Any faster way to the same likelihood. ``chosen``, if given, stands in for the logits."""
        return None

    def mirrors(self) -> list[list[str]]:
        """Groups of parameters whose signs can change together, to no effect. Each one's first is reported
        as not negative."""
        return []

    def periods(self) -> dict[str, float]:
        """The parameters that are angles, and how much can be added to each to no effect."""
        return {}

    def scans(self) -> list[Scan]:
        """Where to look for a higher peak, once the search has found one."""
        return []

    def relabelled(self, values: Values, order: Sequence[int]) -> Values | None:
        """Its parameters, as nearly as can be, if state ``k`` were the one that is now ``order[k]``."""
        return None

    def ablations(self) -> dict[str, Ablation]:
        """By a name that is safe for a file, and that no other model uses."""
        return {}

    def paper_grid(self, free: Sequence[str]) -> tuple[str, dict[str, float]] | None:
        """If the paper's recipe begins with grids: the parameter that they vary, and those that they hold."""
        return None


M = TypeVar("M", bound=type[Membership])
REGISTERED: dict[str, type[Membership]] = {}


def register(kind: M) -> M:
    """A class decorator that adds a model to the registry."""
    if REGISTERED.setdefault(kind.name, kind) is not kind:
        raise ValueError(f"Two memberships are called {kind.name!r}.")
    return kind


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
