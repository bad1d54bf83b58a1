"""How sure a fit's estimates are: by the sandwich or the posterior, and given any rival optima."""

from functools import cache
from typing import Any, NamedTuple

import numpy as np

from qscm_circuits.estimation.dispersion import dispersion
from qscm_circuits.estimation.inference import Inference, infer
from qscm_circuits.estimation.objective import Objective
from qscm_circuits.estimation.options import FitOptions
from qscm_circuits.estimation.posterior import infer_posterior
from qscm_circuits.estimation.protocol import Likelihood
from qscm_circuits.estimation.rivals import rival_optima
from qscm_circuits.estimation.solution import Solution
from qscm_circuits.estimation.symmetries import representative


class Uncertainty(NamedTuple):
    inference: Inference
    posterior: dict[str, Any]
    rivals: list[dict[str, Any]]

    @property
    def warnings(self) -> list[str]:
        if not self.rivals:
            return self.inference.warnings
        others = "Another optimum fits" if len(self.rivals) == 1 else f"{len(self.rivals)} other optima fit"
        return [
            f"{others} nearly as well, so the data does not choose one set of estimates. The intervals "
            "hold them all. Report each optimum, or fix a parameter in which they differ.",
            *self.inference.warnings,
        ]


def uncertainty(
    likelihood: Likelihood, fast: Likelihood, penalty: float, solution: Solution, options: FitOptions
) -> Uncertainty:
    """``fast`` is the same likelihood, on an engine that can evaluate it many thousands of times."""
    objective, u = Objective(fast, penalty), solution.u
    if options.cluster == "row":
        likelihood = likelihood.by_row()
    errors = "within-piece" if options.errors == "posterior" else options.errors
    inference = infer(objective.on(likelihood), u, errors=errors, small_sample=options.small_sample)

    @cache
    def excess() -> float:
        return 1.0 if options.cluster == "row" else dispersion(objective, u)

    best = fast.named(objective.natural(u))
    ends = [representative(objective, end.u, best) for end in solution.others if errors == "within-piece"]
    rivals, posterior = rival_optima(objective, u, inference, ends, excess), dict[str, Any]()
    if options.errors == "posterior":
        optima, rng = [u, *(rival.u for rival in rivals)], np.random.default_rng([options.seed, 1])
        inference, posterior = infer_posterior(
            objective, optima, inference, excess(), int(likelihood.row_people.max()) + 1, rng
        )
    top = objective.value(u) if rivals else np.nan
    described = [{"gap": top - rival.value, "parameters": objective.named(rival.u)} for rival in rivals]
    return Uncertainty(inference, posterior, described)
