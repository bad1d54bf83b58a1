"""How sure a fit's estimates are: by the sandwich or the posterior, and given any rival optima."""

from functools import cache
from typing import Any, NamedTuple

import numpy as np

from qscm_circuits.estimation.diagnoses import Clusters
from qscm_circuits.estimation.dispersion import dispersion
from qscm_circuits.estimation.inference import Inference, infer
from qscm_circuits.estimation.objective import Objective, Point
from qscm_circuits.estimation.options import FitOptions
from qscm_circuits.estimation.posterior import infer_posterior
from qscm_circuits.estimation.protocol import Likelihood
from qscm_circuits.estimation.rivals import other_fits
from qscm_circuits.estimation.solution import Solution


class Assessment(NamedTuple):
    inference: Inference
    posterior: dict[str, Any]
    rivals: list[dict[str, Any]]
    plateaus: list[dict[str, Any]]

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


def assess(
    likelihood: Likelihood,
    fast: Likelihood,
    penalty: float,
    solution: Solution,
    options: FitOptions,
    noun: str,
) -> Assessment:
    """``fast`` is the same likelihood, on an engine that can evaluate it many thousands of times.

    ``noun`` is what the data's people are called.
    """
    objective, u = Objective(fast, penalty), solution.u
    if options.cluster == "row":
        likelihood, noun = likelihood.by_row(), "row"
    clusters = Clusters(int(likelihood.row_people.max()) + 1, noun)
    errors = "within-piece" if options.errors == "posterior" else options.errors
    inference = infer(objective.on(likelihood), u, clusters, errors=errors, small_sample=options.small_sample)
    if errors != "within-piece":
        return Assessment(inference, {}, [], [])

    @cache
    def excess() -> float:
        return 1.0 if options.cluster == "row" else dispersion(objective, u)

    rivals, plateaus = other_fits(objective, u, inference, [end.u for end in solution.others], excess)
    posterior = dict[str, Any]()
    if options.errors == "posterior":
        optima, rng = [u, *(rival.u for rival in rivals)], np.random.default_rng([options.seed, 1])
        inference, posterior = infer_posterior(
            objective, optima, inference, excess(), clusters, options.steps, rng
        )

    def described(point: Point) -> dict[str, Any]:
        return {"gap": objective.value(u) - point.value, "parameters": objective.named(point.u)}

    open_ended = [
        described(point) | {"toward": {objective.names[i]: int(toward[i]) for i in np.flatnonzero(toward)}}
        for point, toward in plateaus
    ]
    return Assessment(inference, posterior, list(map(described, rivals)), open_ended)
