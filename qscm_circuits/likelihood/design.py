"""A panel as the arrays that a model works on, and those arrays cut into blocks of drivers."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from qscm_circuits.arrays import Floats, Ints
from qscm_circuits.data.panel import Panel
from qscm_circuits.engines.backends import Backend
from qscm_circuits.engines.choice.numpy import Choices
from qscm_circuits.engines.packing import Packing
from qscm_circuits.errors import InputError
from qscm_circuits.likelihood.averaged import Averaged, Crowd
from qscm_circuits.likelihood.block import Block
from qscm_circuits.likelihood.choice import ChoiceLayer, require_no_skip
from qscm_circuits.likelihood.draws import Draws
from qscm_circuits.likelihood.memberships.base import Membership, around_zero
from qscm_circuits.likelihood.mixture import Mixture
from qscm_circuits.likelihood.people import People
from qscm_circuits.spec.landscape import Values
from qscm_circuits.spec.parameter import Parameter

ROWS_PER_BLOCK = 24_000
"""Small enough for a block's working arrays to stay in cache, large enough to outweigh Python's overhead."""
MOST_FOR_THREADS = 4
"""With draws, a panel of fewer rows is still worth so many blocks."""
DRAWS_PER_BLOCK, DRAWS_KEPT = 2**21, 2**25
"""In numbers. Beyond the second, which is 270 MB, each block's are made again whenever they are needed."""


class Design:
    """Everything that does not depend on the parameters, computed once per panel.

    Its *drivers* are the panel's episodes, or its people if the membership runs on through their episodes.
    """

    def __init__(
        self, membership: Membership, layer: ChoiceLayer, panel: Panel, draws: Draws | None, *, actions: bool
    ) -> None:
        self.membership, self.layer, self.draws = membership, layer, draws
        of_episode = panel.clusters if membership.per_person else np.arange(panel.n_drivers)
        of_row = np.repeat(of_episode, panel.lengths)
        self.lengths: Ints = np.bincount(of_row)
        self._order = np.argsort(of_row, kind="stable") if membership.per_person else None
        self.first_episodes: Ints = np.unique(of_episode, return_index=True)[1]
        self._people = panel.clusters[self.first_episodes] if draws else None

        strengths = [cue.strengths(panel.numbers(cue.column), panel.first_rows) for cue in membership.cues]
        self.strengths: Floats = np.reshape(strengths, (len(strengths), len(panel)))
        columns = membership.spec.initial_covariates if membership.covariates else ()
        covariates = [self._by_driver(panel, column, of_row) for column in columns]
        self.covariates: Floats = np.reshape(covariates, (len(covariates), len(self.lengths)))
        nothing = np.empty((0, 0, len(panel))), np.empty((0, len(panel)))
        self.contrasts, self.available = layer.contrasts(panel) if actions else nothing
        unseen = actions and membership.mixed and membership.filters and not panel.action_known.all()
        if unseen:
            require_no_skip(panel)
        # A copy, because a design is kept for as long as its panel lives, and must not keep that alive.
        self._forecast = panel.with_frame(panel.to_frame()) if unseen else None
        self._blocks: dict[bool, list[Block]] = {}

    def _by_driver(self, panel: Panel, column: str, of_row: Ints) -> Floats:
        values = panel.numbers(column)
        firsts = values[panel.first_rows[self.first_episodes]]
        if (varies := values != firsts[of_row]).any():
            driver = f"driver {panel['driver'].iloc[int(np.argmax(varies))]}"
            where, each = (
                (f"the person of {driver}", "person") if self.membership.per_person else (driver, "driver")
            )
            raise InputError(
                f"{panel.source}: {column} changes within {where}. "
                f"In the {self.membership.name} model, a covariate needs one value per {each}."
            )
        return firsts

    def people(self, panel: Panel) -> People:
        """Only a likelihood asks, so that predictions need no weights."""
        return People(panel.clusters[self.first_episodes], panel.sampling_weights)

    def whole(self, backend: Backend) -> Mixture:
        """The panel as one block."""
        return self.mixtures(backend, split=False)[0]

    def mixtures(self, backend: Backend, *, split: bool) -> list[Mixture]:
        """The whole panel, split for threads or not."""
        if split not in self._blocks:
            self._blocks[split] = self._blocks_of(np.arange(len(self.lengths)), backend, split=split)
        return [self._mixture(replace(block, backend=backend)) for block in self._blocks[split]]

    def mixtures_of(self, drivers: Ints, backend: Backend) -> list[Mixture]:
        return list(map(self._mixture, self._blocks_of(drivers, backend, split=backend.compiled)))

    def parts(
        self, backend: Backend, drivers: Ints | None = None, draws: Draws | None = None
    ) -> Sequence[Mixture | Averaged]:
        """What a likelihood adds up: for all drivers, or for these and, with draws, all of their people's."""
        if (draws := draws or self.draws) is None or self._people is None:
            if drivers is None:
                return self.mixtures(backend, split=backend.compiled)
            return self.mixtures_of(drivers, backend)
        people = np.unique(self._people if drivers is None else self._people[drivers])
        rows = np.cumsum(np.bincount(self._people, self.lengths)[people])
        for_threads = min(rows[-1] * draws.count / ROWS_PER_BLOCK / 4, MOST_FOR_THREADS)
        count = max(rows[-1] / ROWS_PER_BLOCK, for_threads) if backend.compiled else 1
        count = max(count, len(people) * draws.size / DRAWS_PER_BLOCK)
        groups = [np.flatnonzero(np.isin(self._people, group)) for group in _cut(people, rows, count)]
        mixtures = [self._mixture(self._blocks_of(group, backend, split=False)[0]) for group in groups]
        keep = len(people) * draws.size <= DRAWS_KEPT
        return [Averaged(mixture, Crowd(mixture, draws, keep=keep)) for mixture in mixtures]

    def lone_rows(self, backend: Backend) -> Mixture:
        """Every row as a driver of its own, for the scores of a model without memory."""
        packing = Packing(np.ones(self.lengths.sum(), np.int64))
        return self._mixture(self._block(packing, backend, np.repeat(self.covariates, self.lengths, axis=1)))

    def _mixture(self, block: Block) -> Mixture:
        return Mixture(self.layer, self.membership, block)

    def _blocks_of(self, drivers: Ints, backend: Backend, *, split: bool) -> list[Block]:
        """The cuts depend on the data alone, so that no sum depends on the number of threads."""
        drivers = drivers[np.argsort(-self.lengths[drivers], kind="stable")]
        rows = np.cumsum(self.lengths[drivers])
        groups = _cut(drivers, rows, rows[-1] / ROWS_PER_BLOCK if split else 1)
        packings = [Packing(self.lengths, group, self._order) for group in groups]
        return [self._block(packing, backend, self.covariates[:, packing.drivers]) for packing in packings]

    def _block(self, packing: Packing, backend: Backend, covariates: Floats) -> Block:
        strengths, contrasts, available = (
            np.take(values, packing.rows, axis=-1)
            for values in (self.strengths, self.contrasts, self.available)
        )
        unseen = None if self._forecast is None else partial(self._unseen, self._forecast, packing)
        choices = Choices(packing, contrasts, available)
        people = None if self._people is None else self._people[packing.drivers]
        return Block(packing, backend, strengths, covariates, choices, unseen=unseen, people=people)

    def _unseen(self, panel: Panel, packing: Packing, values: Values) -> Floats:
        return np.take(self.layer.probabilities(panel, values) * ~panel.action_known, packing.rows, axis=-1)

    def scaled(self, parameters: tuple[Parameter, ...]) -> tuple[Parameter, ...]:
        """With typical ranges in this panel's units, so that no search depends on them."""
        ranges = self.membership.typical(self.strengths, self.covariates)
        if self.contrasts.size:
            ranges |= {
                name: around_zero(self.contrasts[places[0][1]]) for name, places in self.layer.places.items()
            }
        for one in self.draws.random if self.draws else ():
            if one.name in ranges:
                ranges[one.spread] = one.spread_of(Parameter(one.name, typical=ranges[one.name])).typical
        return tuple(
            replace(one, typical=ranges[one.name]).within(one.lower, one.upper) if one.name in ranges else one
            for one in parameters
        )


def _cut(items: Ints, rows: Floats | Ints, least: float) -> list[Ints]:
    """Into one group, or an even number for threads, of about equal rows. ``rows`` is their running total."""
    count = 2 * math.ceil(least / 2) if least > 1 else 1
    cuts = np.searchsorted(rows, rows[-1] * np.arange(1, count) / count) + 1
    return [group for group in np.split(items, cuts) if len(group)]
