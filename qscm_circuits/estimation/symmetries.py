"""Values that are the same model, or nearly: mirror images, full turns, renamed states and aliased phases."""

from collections.abc import Iterator, Sequence
from itertools import combinations, product

import numpy as np

from qscm_circuits.arrays import Floats
from qscm_circuits.estimation.objective import Objective
from qscm_circuits.estimation.starts import scattered
from qscm_circuits.spec.landscape import Scan, Values

SCAN_POINTS = 64
SAME_PEAK = 0.35
"""In typical ranges."""


def representative(objective: Objective, u: Floats, like: Values | None = None) -> Floats:
    """The equivalent of ``u`` to report, among those that the bounds and the fixed values allow.

    The first parameter of each mirror is not negative, and angles are within half a period of 0. Given
    ``like``, it is instead the equivalent that is nearest to those values.
    """
    landscape = objective.likelihood.landscape
    if not landscape.mirrors and not landscape.periods:
        return u
    values = objective.likelihood.named(objective.natural(u))
    fixed = {name: value for name, value in values.items() if name not in objective.names}
    allowed = []
    for image in _mirror_images(landscape.mirrors, values):
        for name, period in landscape.periods.items():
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
        return [image[name] < 0 for mirror in landscape.mirrors for name in _leader(mirror, image)]

    return objective.place(min(allowed, key=oddness), u)


def neighbours(objective: Objective, u: Floats) -> list[Floats]:
    """Starts that keep most of the optimum ``u``, and may lie under a higher one."""
    scans = objective.likelihood.landscape.scans
    scanned = [start for scan in scans for start in _best_of_scan(objective, u, scan)]
    return relabellings(objective, u) + scanned


def _best_of_scan(objective: Objective, u: Floats, scan: Scan) -> list[Floats]:
    """Its best point away from ``u``'s own peak, if it has one."""
    reach = np.array([scan.reach.get(name, 0.0) for name in objective.names])
    if not reach.any():
        return []
    spread = 0.5 + reach * (scattered(objective, SCAN_POINTS, np.random.default_rng(0)) - 0.5)
    points = objective.clip(np.where(reach > 0, spread, objective.place(scan.held, u)))
    own = objective.named(u)
    for point in points[np.argsort(-objective.values_at(points))]:
        distances = np.abs(representative(objective, point, own) - u)
        if distances[reach > 1].max(initial=0) > SAME_PEAK:
            return [point]
    return []


def relabellings(objective: Objective, u: Floats) -> list[Floats]:
    """``u`` with each pair of states swapped. Utilities may differ, so it is only a start to climb from."""
    landscape, values = objective.likelihood.landscape, objective.likelihood.named(objective.natural(u))
    if landscape.relabelled is None:
        return []
    states = range(landscape.n_states)
    orders = [[{a: b, b: a}.get(state, state) for state in states] for a, b in combinations(states, 2)]
    return [objective.place(landscape.relabelled(values, order), u) for order in orders]


def _leader(mirror: Sequence[str], values: Values) -> list[str]:
    """The first that is not 0, whose sign can therefore settle the mirror."""
    return [name for name in mirror if values[name]][:1]


def _mirror_images(mirrors: Sequence[Sequence[str]], values: Values) -> Iterator[dict[str, float]]:
    for signs in product((1, -1), repeat=len(mirrors)):
        image = dict(values)
        for sign, mirror in zip(signs, mirrors, strict=True):
            image |= {name: sign * image[name] + 0.0 for name in mirror}  # adding 0 turns -0.0 into 0.0
        yield image
