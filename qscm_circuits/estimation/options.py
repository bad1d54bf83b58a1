"""How to fit."""

from dataclasses import asdict, dataclass
from typing import Any, Literal, get_args

from qscm_circuits.checks import count, not_negative, whole
from qscm_circuits.errors import InputError, require_known

Method = Literal["global", "paper", "local"]
Errors = Literal["within-piece", "posterior", "finite-difference", "none"]
Cluster = Literal["driver", "row"]
FEWEST_STEPS, MOST_STEPS = 400, 200_000
"""With fewer, a chain would not have the 250 draws that are kept."""


@dataclass(frozen=True, kw_only=True)
class FitOptions:
    """The settings of a fit.

    Parameters
    ----------
    method
        global searches from many starts, paper follows the paper's recipe, and local climbs from one start.
    penalty
        How hard the penalised parameters, usually the defensive coefficients, are pulled toward 0.
        By default 0.1 for Q-SCM, as in the paper, and 0 for the others.
    seed
        The same seed gives the same result.
    starts
        How many starts the global search makes. By default 48 for Q-SCM and 12 for the others.
    errors
        Where errors and intervals come from. within-piece is the sandwich formula, between the likelihood's
        jumps. posterior takes Bayesian draws, which is slower, and usually narrower for Q-SCM.
        finite-difference measures across the jumps, and is far too narrow. none skips them.
    cluster
        What the standard errors treat as independent. Rows are only for models without memory.
    small_sample
        Multiply the covariance by G / (G - 1), where G is the number of those drivers or rows.
    steps
        How many steps each of a posterior's chains takes. By default, until they agree: 1,000 to 12,000.
    """

    method: Method = "global"
    penalty: float | None = None
    seed: int = 0
    starts: int | None = None
    errors: Errors = "within-piece"
    cluster: Cluster = "driver"
    small_sample: bool = False
    steps: int | None = None

    def __post_init__(self) -> None:
        require_known("method", self.method, get_args(Method))
        require_known("kind of errors", self.errors, get_args(Errors))
        require_known("cluster", self.cluster, get_args(Cluster))
        if self.small_sample and self.errors == "posterior":
            raise InputError("The small-sample factor is for sandwich errors. Leave it out with a posterior.")
        if self.penalty is not None:
            not_negative(self.penalty, "The penalty")
        object.__setattr__(self, "seed", whole(self.seed, "The seed", least=0))
        if self.starts is not None:
            object.__setattr__(self, "starts", count(self.starts, "starts"))
        if self.steps is not None:
            object.__setattr__(self, "steps", whole(self.steps, "steps", least=FEWEST_STEPS, most=MOST_STEPS))
            if self.errors != "posterior":
                raise InputError("steps is for a posterior. Ask for posterior errors, or leave it out.")

    def recorded(self) -> dict[str, Any]:
        """The settings as fits and checkpoints hold them. A later one is there only when it is set."""
        return {key: value for key, value in asdict(self).items() if key != "steps" or value is not None}
