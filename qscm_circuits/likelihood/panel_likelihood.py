"""A model's likelihood on a whole panel, block by block."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TypeAlias

import numpy as np

from qscm_circuits.arrays import Floats, Ints
from qscm_circuits.engines.backends import Backend
from qscm_circuits.engines.choice.numpy import logit_curvature
from qscm_circuits.likelihood.averaged import Averaged
from qscm_circuits.likelihood.design import Design
from qscm_circuits.likelihood.draws import Draws
from qscm_circuits.likelihood.mixture import Mixture
from qscm_circuits.likelihood.people import People
from qscm_circuits.likelihood.points import Points
from qscm_circuits.likelihood.renaming import matching_order
from qscm_circuits.spec.landscape import Landscape, Values
from qscm_circuits.spec.parameter import Parameter
from qscm_circuits.threads import thread_map

Part: TypeAlias = Mixture | Averaged
BATCH = 32
"""Points at a time, which bounds the memory for their drivers' terms."""


@dataclass(frozen=True)
class PanelLikelihood:
    """A model on a panel, as the estimators see it: see :class:`estimation.protocol.Likelihood`."""

    design: Design
    backend: Backend
    parts: Sequence[Part]
    parameters: tuple[Parameter, ...]
    people: People
    held: Values = field(default_factory=dict)
    other_draws: Draws | None = None
    """In place of the design's own."""

    @cached_property
    def names(self) -> list[str]:
        return [parameter.name for parameter in self.parameters]

    @cached_property
    def drivers(self) -> Ints:
        """For each column of the scores, its driver's position in the design."""
        return np.concatenate([part.drivers for part in self.parts])

    @property
    def n_rows(self) -> int:
        return sum(part.block.packing.n_rows for part in self.parts)

    @cached_property
    def _row_drivers(self) -> Ints:
        return np.concatenate([part.block.packing.drivers[part.block.packing.lanes] for part in self.parts])

    @property
    def row_people(self) -> Ints:
        return self.people.of_drivers[self._row_drivers]

    @property
    def row_weights(self) -> Floats:
        return self.people.weighted(self._row_drivers, np.ones(self.n_rows))

    def by_person(self, table: Floats) -> Floats:
        return self.people.totals(self.drivers, table)

    @cached_property
    def landscape(self) -> Landscape:
        own, layer = self.design.membership.landscape(), self.design.layer
        if self.design.draws:  # A random parameter's mirror image would need mirrored draws.
            random = {one.name for one in self.design.draws.random}
            mirrors = [mirror for mirror in own.mirrors if random.isdisjoint(mirror)]
            periods = {name: period for name, period in own.periods.items() if name not in random}
            own = replace(own, em=False, mirrors=mirrors, periods=periods)
        if (relabelled := own.relabelled) is None:
            return own
        return replace(own, relabelled=lambda *swap: {**relabelled(*swap), **layer.relabelled(*swap)})

    def named(self, x: Floats) -> Values:
        return {**self.held, **dict(zip(self.names, x.tolist(), strict=True))}

    def aligned(self, x: Floats, like: Floats) -> Floats:
        values, layer = self.named(x), self.design.layer
        chosen = (np.hstack([part.chosen(at)[0] for part in self.parts]) for at in (values, self.named(like)))
        order = matching_order(layer, *chosen)
        moved = {**values, **self.design.membership.renamed(values, order), **layer.relabelled(values, order)}
        return np.array([moved[name] for name in self.names])

    @cached_property
    def _positions(self) -> dict[str, int]:
        return {name: place for place, name in enumerate(dict.fromkeys([*self.names, *self.held]))}

    @cached_property
    def _held_row(self) -> Floats:
        return np.array([[self.held[name] for name in list(self._positions)[len(self.names) :]]])

    def _points(self, free: Floats) -> tuple[Points, Floats]:
        """With the held values too, and the choice coefficients at each."""
        table = np.concatenate([free, self._held_row.repeat(len(free), 0)], 1) if self.held else free
        points = Points(self._positions, table)
        return points, self.design.layer.coefficients_at(points)

    def _weighted(self, part: Part, by_driver: Floats) -> Floats:
        return self.people.weighted(part.drivers, by_driver)

    def _total(self, part: Part, by_driver: Floats) -> float:
        return float(np.add.reduce(self._weighted(part, by_driver), None))

    def value(self, x: Floats) -> float:
        points = self._points(x[None])
        return sum(thread_map(lambda part: self._total(part, part.driver_terms(*points)), self.parts))

    def values_at(self, points: Floats) -> Floats:
        # Block by block, so that each block's data is fetched from memory once for many points.
        batches = [self._points(points[at : at + BATCH]) for at in range(0, len(points), BATCH)]

        def totals(part: Part) -> Floats:
            return np.concatenate(
                [self._weighted(part, part.driver_terms(*one)).sum(axis=1) for one in batches]
            )

        return np.asarray(sum(thread_map(totals, self.parts)))

    def driver_terms(self, points: Floats) -> Floats:
        every = self._points(points)
        return np.hstack(thread_map(lambda part: self._weighted(part, part.driver_terms(*every)), self.parts))

    def row_terms(self, x: Floats) -> Floats:
        values = self.named(x)
        return np.concatenate(thread_map(lambda part: part.row_terms(values), self.parts))

    def scores(self, x: Floats) -> tuple[float, Floats]:
        values, scores = self.named(x), np.empty((len(self.names), len(self.drivers)))
        coefficients = self.design.layer.coefficients(values)
        edges = np.cumsum([0] + [len(part.drivers) for part in self.parts]).tolist()

        def fill(position: int) -> float:
            terms, by_name = (part := self.parts[position]).scores(values, coefficients)
            for row, name in enumerate(self.names):
                scores[row, edges[position] : edges[position + 1]] = self._weighted(part, by_name[name])
            return self._total(part, terms)

        return sum(thread_map(fill, range(len(self.parts)))), scores

    @cached_property
    def _pooled_parts(self) -> Sequence[Part]:
        return [part.pooled() for part in self.parts] if self.people.weights is None else self.parts

    def gradient(self, x: Floats) -> tuple[float, Floats]:
        coefficients = self.design.layer.coefficients(values := self.named(x))

        def summed(part: Part) -> tuple[float, Floats]:
            terms, by_name = part.scores(values, coefficients)
            table = np.array([by_name[name] for name in self.names] or np.empty((0, len(terms))))
            return self._total(part, terms), np.add.reduce(self._weighted(part, table), 1)

        totals, gradients = zip(*thread_map(summed, self._pooled_parts), strict=True)
        return sum(totals), np.add.reduce(gradients)

    def curvature(self, x: Floats) -> Floats | None:
        """Only one logit has a formula. Differences would cost a gradient for each of its many terms."""
        layer, values = self.design.layer, self.named(x)
        if self.design.draws or layer.n_states > 1 or not layer.places.keys() >= set(self.names):
            return None

        def of_attributes(part: Part) -> Floats:
            (chosen,), (odds,) = part.chosen(values)
            packing = part.block.packing
            weights = self._weighted(part, np.ones(packing.n_drivers))[packing.lanes]
            return logit_curvature(part.block.choices, chosen, odds, weights)

        places = [layer.places[name][0][1] for name in self.names]
        return np.asarray(np.add.reduce(thread_map(of_attributes, self.parts))[np.ix_(places, places)])

    def rough(self) -> "PanelLikelihood":
        return replace(self, parts=[part.rough() for part in self.parts])

    def piece(self, x: Floats) -> "PanelLikelihood":
        values = self.named(x)
        return replace(self, parts=[part.piece(values) for part in self.parts])

    def expected(self, x: Floats) -> "PanelLikelihood":
        values = self.named(x)
        return replace(self, parts=thread_map(lambda part: part.after_e_step(values), self.parts))

    def _median_of(self, name: str) -> str:
        """For a spread, the parameter whose it is."""
        random = self.design.draws.random if self.design.draws else ()
        return next((one.name for one in random if one.spread == name), name)

    def on_draws(self, draws: Draws, *, keep: bool) -> "PanelLikelihood":
        """With other draws of the random parameters. One that is used only once need not ``keep`` them."""
        parts = [one.with_draws(draws, keep=keep) for one in self.parts if isinstance(one, Averaged)]
        return replace(self, parts=parts, other_draws=draws)

    def holding(self, values: Values) -> "PanelLikelihood":
        held, parts = {**self.held, **values}, self.parts
        free = tuple(parameter for parameter in self.parameters if parameter.name not in held)
        in_choice_layer = [self._median_of(parameter.name) in self.design.layer.places for parameter in free]
        if all(in_choice_layer):
            parts = thread_map(lambda part: part.with_shares_pinned(held), parts)
        elif not any(in_choice_layer):
            parts = thread_map(lambda part: part.with_choices_pinned(held), parts)
        return replace(self, parts=parts, parameters=free, held=held)

    def in_one_state(self, state: int, x: Floats) -> "PanelLikelihood":
        """With every row in that state, so that only its coefficients are free. The rest are as at ``x``."""
        own = {name for name, places in self.design.layer.places.items() if state in dict(places)}
        return replace(
            self,
            parts=[part.in_one_state(state) for part in self.parts],
            parameters=tuple(
                parameter for parameter in self.parameters if self._median_of(parameter.name) in own
            ),
            held=self.named(x),
        )

    def sample(self, n_rows: int, rng: np.random.Generator) -> "PanelLikelihood":
        drivers = rng.permutation(np.sort(self.drivers))
        # Rows alone would let a few long episodes stand for the whole panel.
        drivers = drivers[: max(round(len(drivers) * n_rows / self.n_rows), 100)]
        return replace(self, parts=self.design.parts(self.backend, drivers, self.other_draws))

    def by_row(self) -> "PanelLikelihood":
        people = self.people.row_by_row(self.design.lengths)
        return replace(self, parts=[self.design.lone_rows(self.backend)], people=people)
