"""Values that are the same model, or nearly: mirror images, full turns, renamed states and aliased phases."""

from collections.abc import Iterator
from itertools import combinations, product

import numpy as np

from qscm_circuits.arrays import Floats
from qscm_circuits.estimation.objective import Objective
from qscm_circuits.estimation.starts import scattered
from qscm_circuits.likelihood.evaluator import Evaluator
from qscm_circuits.likelihood.memberships.base import Membership, Scan, Values

SCAN_POINTS = 64
SAME_PEAK = 0.35
"""In typical ranges."""


def representative(
    membership: Membership, objective: Objective, u: Floats, like: Values | None = None
) -> Floats:
    """The equivalent of ``u`` to report, among those that the bounds and the fixed values allow.

    The first parameter of each mirror is not negative, and angles are within half a period of 0. Given
    ``like``, it is instead the equivalent that is nearest to those values.
    """
    if not membership.mirrors() and not membership.periods():
        return u
    fixed = {name: value for name, value in membership.spec.fixed.items() if name not in objective.names}
    values = fixed | dict(zip(objective.names, objective.natural(u).tolist(), strict=True))
    allowed = []
    for image in _mirror_images(membership, values):
        for name, period in membership.periods().items():
            if name not in fixed:
                lower, upper = (ends[objective.names.index(name)] for ends in objective.bounds)
                nearest = image[name] - period * round((image[name] - (like[name] if like else 0)) / period)
                image[name] = nearest if lower <= nearest <= upper else image[name]
        x = np.array([image[name] for name in objective.names])
        if all(image[name] == value for name, value in fixed.items()) and np.array_equal(
            x, np.clip(x, *objective.bounds)
        ):
            allowed.append(image)

    def oddness(image: Values) -> list[float]:
        if like:
            return [float(np.linalg.norm(objective.place(image, u) - objective.place(like, u)))]
        return [image[name] < 0 for mirror in membership.mirrors() for name in _leader(mirror, image)]

    return objective.place(min(allowed, key=oddness), u)


def neighbours(evaluator: Evaluator, objective: Objective, u: Floats) -> list[Floats]:
    """Starts that keep most of the optimum ``u``, and may lie under a higher one."""
    membership = evaluator.membership
    scanned = [
        start for scan in membership.scans() for start in _best_of_scan(membership, objective, u, scan)
    ]
    return relabellings(evaluator, objective, u) + scanned


def _best_of_scan(membership: Membership, objective: Objective, u: Floats, scan: Scan) -> list[Floats]:
    """Its best point away from ``u``'s own peak, if it has one."""
    reach = np.array([scan.reach.get(name, 0.0) for name in objective.names])
    if not reach.any():
        return []
    spread = 0.5 + reach * (scattered(objective, SCAN_POINTS, np.random.default_rng(0)) - 0.5)
    points = objective.clip(np.where(reach > 0, spread, objective.place(scan.held, u)))
    own = dict(zip(objective.names, objective.natural(u).tolist(), strict=True))
    for point in points[np.argsort(-objective.values_at(points))]:
        distances = np.abs(representative(membership, objective, point, own) - u)
        if distances[reach > 1].max(initial=0) > SAME_PEAK:
            return [point]
    return []


def relabellings(evaluator: Evaluator, objective: Objective, u: Floats) -> list[Floats]:
    """``u`` with each pair of states swapped. Utilities may differ, so it is only a start to climb from."""
    layer, states = evaluator.layer, range(len(evaluator.membership.states))
    values = {
        **evaluator.spec.fixed,
        **dict(zip(objective.names, objective.natural(u).tolist(), strict=True)),
    }
    starts = []
    for one, other in combinations(states, 2):
        order = [{one: other, other: one}.get(state, state) for state in states]
        if (own := evaluator.membership.relabelled(values, order)) is not None:
            swapped = layer.coefficients(values)[order]
            choices = {
                name: float(np.mean([swapped[at] for at in places])) for name, places in layer.places.items()
            }
            starts.append(objective.place({**own, **choices}, u))
    return starts


def _leader(mirror: list[str], values: Values) -> list[str]:
    """The first that is not 0, whose sign can therefore settle the mirror."""
    return [name for name in mirror if values[name]][:1]


def _mirror_images(membership: Membership, values: Values) -> Iterator[dict[str, float]]:
    mirrors = membership.mirrors()
    for signs in product((1, -1), repeat=len(mirrors)):
        image = dict(values)
        for sign, mirror in zip(signs, mirrors, strict=True):
            image |= {name: sign * image[name] + 0.0 for name in mirror}  # adding 0 turns -0.0 into 0.0
        yield image
