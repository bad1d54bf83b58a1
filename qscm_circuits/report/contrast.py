"""How a fit's states differ. Averages can agree where every row differs, so they meet row by row."""

from collections.abc import Callable
from functools import cache
from itertools import combinations

import numpy as np

from qscm_circuits.arrays import Floats
from qscm_circuits.data.panel import Panel
from qscm_circuits.likelihood.people import row_weights
from qscm_circuits.models.results.fit import Fit
from qscm_circuits.models.results.uncertainty import ALPHA, Function, Uncertainty

ALIKE = 0.05
"""States are alike if, on the average row, less of the probability than this falls on other alternatives."""


def contrast(fit: Fit, panel: Panel) -> tuple[str, list[str]]:
    """A headline that holds across the interval, and the numbers behind it."""
    evaluator = fit.model.evaluator
    layer, states, estimates = evaluator.layer, evaluator.membership.states, evaluator.values(fit)
    panel, uncertainty = evaluator.read_to_predict(panel), Uncertainty(fit, evaluator.parameters)
    weights = row_weights(panel) / row_weights(panel).sum()

    def distances(chances: Floats) -> dict[tuple[int, int], float]:
        pairs = combinations(range(len(states)), 2)
        return {(a, b): np.abs(chances[b] - chances[a]).sum(axis=0) @ weights / 2 for a, b in pairs}

    apart = distances(fitted := layer.probabilities(panel, estimates))
    first, second = max(apart, key=apart.__getitem__)
    means = (fitted[second] - fitted[first]) @ weights
    if means.max() < -means.min() - 1e-9:
        first, second, means = second, first, -means
    signs, favoured = np.sign(fitted[second] - fitted[first]), int(np.argmax(means))

    def measure(of: Callable[[Floats], float]) -> Function:
        """Each costs a pass over the panel, and a claim and its interval ask at the same points."""

        @cache
        def at(*coefficients: float) -> float:
            return of(
                layer.probabilities(panel, estimates | dict(zip(layer.names, coefficients, strict=True)))
            )

        return lambda values: at(*(values[name] for name in layer.names))

    def points(function: Function) -> str:
        band = uncertainty.of(function)
        low, high = np.clip([band.lower, band.upper], 0, 1) * 100
        return f"{100 * band.centre:.0f} percentage points on average (95% interval {low:.0f} to {high:.0f})"

    lead = measure(lambda chances: (chances[second, favoured] - chances[first, favoured]) @ weights)
    # With the estimates' signs, a distance can fall below 0, so that noise alone does not clear it.
    distance = measure(lambda chances: (signs * (chances[second] - chances[first])).sum(axis=0) @ weights / 2)
    widest = measure(lambda chances: max(distances(chances).values()))
    one, other = states[first], states[second]
    one_sided = means[favoured] > max(apart.values()) / 2
    if one_sided and uncertainty.holds(lead, above=ALIKE):
        name = evaluator.spec.alternatives[favoured].name
        headline = f"State “{other}” chooses “{name}” more often than state “{one}”"
        return headline, [f"On the same rows, the gap is {points(lead)}."]
    # The signs were chosen to suit the data, which every coefficient had a part in.
    if uncertainty.holds(distance, above=ALIKE, alpha=ALPHA / max(len(layer.names), 1)):
        headline = f"States “{one}” and “{other}” choose differently, row by row"
        return headline, [f"On the same row, their choice probabilities differ by {points(distance)}."]
    if uncertainty.holds(widest, below=ALIKE):
        return "The states choose almost alike, row by row", []
    return "This fit does not establish how the states differ", []
