"""All that an estimator may know of a model."""

from typing import Protocol, Self

import numpy as np

from qscm_circuits.arrays import Floats, Ints
from qscm_circuits.spec.landscape import Landscape, Values
from qscm_circuits.spec.parameter import Parameter


class Likelihood(Protocol):
    @property
    def parameters(self) -> tuple[Parameter, ...]:
        """The free parameters, in the order of ``x``."""

    @property
    def n_rows(self) -> int: ...

    @property
    def landscape(self) -> Landscape: ...

    def named(self, x: Floats) -> Values:
        """With the held parameters too."""

    def aligned(self, x: Floats, like: Floats) -> Floats:
        """``x``, with its states renamed to match those of ``like``. It need not be quite the same model."""

    def value(self, x: Floats) -> float:
        """The log-likelihood."""

    def values_at(self, points: Floats) -> Floats:
        """The log-likelihood at each row of ``points``."""

    def driver_terms(self, points: Floats) -> Floats:
        """``(points, drivers)``: each driver's log-likelihood."""

    def row_terms(self, x: Floats) -> Floats:
        """Each row's log-likelihood."""

    @property
    def row_weights(self) -> Floats:
        """The sampling weight of each of :meth:`row_terms`. Everything else here is weighted already."""

    @property
    def row_people(self) -> Ints:
        """The person of each of :meth:`row_terms`."""

    def by_person(self, table: Floats) -> Floats:
        """``(quantities, drivers)`` to ``(quantities, people)``. Errors take people as independent."""

    def by_row(self) -> Self:
        """With every row as a driver and a person of its own. Only for models without memory."""

    def scores(self, x: Floats) -> tuple[float, Floats]:
        """The log-likelihood, and each driver's within-piece gradient as ``(parameters, drivers)``."""

    def gradient(self, x: Floats) -> tuple[float, Floats]:
        """The log-likelihood, and the sum of the drivers' scores."""

    def curvature(self, x: Floats) -> Floats | None:
        """Minus the Hessian, if there is a formula for it."""

    def rough(self) -> Self:
        """With values that may be off by a thousandth of a unit or so, if that makes them faster."""

    def piece(self, x: Floats) -> Self:
        """The smooth likelihood that agrees with this one between the jumps around ``x``."""

    def expected(self, x: Floats) -> Self:
        """EM's expected log-likelihood after an E-step at ``x``."""

    def holding(self, values: Values) -> Self:
        """With these parameters no longer free."""

    def sample(self, n_rows: int, rng: np.random.Generator) -> Self:
        """On random drivers who have about this many rows."""
