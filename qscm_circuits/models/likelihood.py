"""A model's likelihood on a whole panel, block by block."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from qscm_circuits.arrays import Floats, Ints
from qscm_circuits.engines.backends import Backend
from qscm_circuits.models.design import Block, Design
from qscm_circuits.models.latent import CueLogit, OneClass, SmoothedLogit
from qscm_circuits.models.markov import FilteredMarkov, Markov
from qscm_circuits.models.membership import Membership, Values
from qscm_circuits.models.mixture import ExpectedMixture, Mixture
from qscm_circuits.models.quantum import Quantum
from qscm_circuits.spec.parameters import Parameter
from qscm_circuits.threads import thread_map

MEMBERSHIPS: dict[str, type[Membership]] = {
    "qscm": Quantum,
    "classical": CueLogit,
    "logit": OneClass,
    "cue-logit": CueLogit,
    "smoothed-logit": SmoothedLogit,
    "markov": Markov,
    "markov-filtered": FilteredMarkov,
}


def mixtures(design: Design, backend: Backend, blocks: Sequence[Block] | None = None) -> list[Mixture]:
    spec, blocks = design.spec, design.blocks(split=backend.compiled) if blocks is None else blocks
    as_in_the_paper = spec.carry_forward and all(cue.response == "saturating" for cue in spec.cues)
    if backend.compiled and design.model == "qscm" and as_in_the_paper:
        from qscm_circuits.models.fused import FusedMixture

        return [FusedMixture(design.layer, Quantum(spec, design.model, block, backend)) for block in blocks]
    kind = MEMBERSHIPS[design.model]
    return [Mixture(design.layer, kind(spec, design.model, block, backend)) for block in blocks]


@dataclass(frozen=True)
class PanelLikelihood:
    """A model on a panel, as the estimators see it: see :class:`estimation.likelihood.Likelihood`."""

    design: Design
    backend: Backend
    parts: Sequence[Mixture]
    parameters: tuple[Parameter, ...]
    held: Values

    @cached_property
    def names(self) -> list[str]:
        return [parameter.name for parameter in self.parameters]

    @cached_property
    def drivers(self) -> Ints:
        """For each column of the scores, its driver's position in the panel."""
        return np.concatenate([part.membership.packing.drivers for part in self.parts])

    @property
    def n_rows(self) -> int:
        return sum(part.membership.packing.n_rows for part in self.parts)

    def named(self, x: Floats) -> Values:
        return {**self.held, **dict(zip(self.names, x.tolist(), strict=True))}

    def value(self, x: Floats) -> float:
        values = self.named(x)
        return sum(thread_map(lambda part: part.value(values), self.parts))

    def values_at(self, points: Floats) -> Floats:
        # Block by block, so that each block's data is fetched from memory once for all the points.
        every = [self.named(x) for x in points]
        by_block = thread_map(lambda part: [part.value(values) for values in every], self.parts)
        return np.asarray(np.sum(by_block, axis=0))

    def driver_terms(self, points: Floats) -> Floats:
        every = [self.named(x) for x in points]
        return np.hstack(thread_map(lambda part: np.array([part.driver_terms(v) for v in every]), self.parts))

    def row_terms(self, x: Floats) -> Floats:
        values = self.named(x)
        return np.concatenate(thread_map(lambda part: part.row_terms(values), self.parts))

    def scores(self, x: Floats) -> tuple[float, Floats]:
        values, scores = self.named(x), np.empty((len(self.names), len(self.drivers)))
        edges = np.cumsum([0] + [part.membership.packing.n_drivers for part in self.parts]).tolist()

        def fill(position: int) -> float:
            value, by_name = self.parts[position].scores(values)
            for row, name in enumerate(self.names):
                scores[row, edges[position] : edges[position + 1]] = by_name[name]
            return value

        return sum(thread_map(fill, range(len(self.parts)))), scores

    def gradient(self, x: Floats) -> tuple[float, Floats]:
        values = self.named(x)

        def summed(part: Mixture) -> list[float]:
            value, by_name = part.scores(values)
            return [value, *[np.add.reduce(by_name[name]) for name in self.names]]

        totals = np.sum(thread_map(summed, self.parts), axis=0)
        return float(totals[0]), totals[1:]

    def piece(self, x: Floats) -> "PanelLikelihood":
        values = self.named(x)
        return replace(
            self, parts=[Mixture(part.layer, part.membership.piece(values)) for part in self.parts]
        )

    def expected(self, x: Floats) -> "PanelLikelihood":
        values = self.named(x)
        return replace(self, parts=thread_map(lambda part: ExpectedMixture(part, values), self.parts))

    def holding(self, values: Values) -> "PanelLikelihood":
        held, parts = {**self.held, **values}, self.parts
        free = tuple(parameter for parameter in self.parameters if parameter.name not in held)
        in_choice_layer = [parameter.name in self.design.layer.places for parameter in free]
        if all(in_choice_layer):
            parts = thread_map(lambda part: Mixture(part.layer, part.membership.pinned(held)), parts)
        elif not any(in_choice_layer):
            parts = thread_map(lambda part: part.with_choices_pinned(held), parts)
        return replace(self, parts=parts, parameters=free, held=held)

    def sample(self, n_rows: int, rng: np.random.Generator) -> "PanelLikelihood":
        drivers = rng.permutation(np.sort(self.drivers))
        # Rows alone would let a few long episodes stand for the whole panel.
        drivers = drivers[: max(round(len(drivers) * n_rows / self.n_rows), 100)]
        blocks = self.design.blocks_of(drivers, split=self.backend.compiled)
        return replace(self, parts=mixtures(self.design, self.backend, blocks))

    def by_row(self) -> "PanelLikelihood":
        """With one score per row. Only for models without memory."""
        return replace(self, parts=mixtures(self.design, self.backend, self.design.single_rows()))
