"""A panel as the arrays that a model works on, and those arrays cut into blocks of drivers."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qscm_circuits.arrays import Floats, Ints
from qscm_circuits.data.panel import Panel
from qscm_circuits.engines.choice.numpy import Choices
from qscm_circuits.engines.packing import Packing
from qscm_circuits.errors import InputError
from qscm_circuits.models.choice import ChoiceLayer
from qscm_circuits.spec.parameters import (
    Parameter,
    index_names,
    initial_names,
    membership_cues,
    model_parameters,
)
from qscm_circuits.spec.specification import Spec

ROWS_PER_BLOCK = 24_000
"""Small enough for a block's working arrays to stay in cache, large enough to outweigh Python's overhead."""


class Block(NamedTuple):
    """Some drivers' data, in packed order."""

    packing: Packing
    strengths: Floats
    """``(cues, rows)``"""
    covariates: Floats
    """``(covariates, drivers)``"""
    choices: Choices
    """Empty when the panel has no actions."""
    ones: Floats
    """``(rows,)``"""


class Design:
    """Everything that does not depend on the parameters, computed once per panel."""

    def __init__(self, spec: Spec, model: str, layer: ChoiceLayer, panel: Panel, *, actions: bool) -> None:
        self.spec, self.model, self.layer, self.lengths = spec, model, layer, panel.lengths
        self.cues = membership_cues(spec, model)
        strengths = [cue.strengths(panel.numbers(cue.column), panel.first_rows) for cue in self.cues]
        self.strengths = np.reshape(strengths, (len(self.cues), len(panel)))
        covariates = [_by_driver(panel, column) for column in spec.initial_covariates]
        self.covariates = np.reshape(covariates, (len(covariates), panel.n_drivers))
        nothing = np.empty((0, 0, len(panel))), np.empty((0, len(panel)))
        self.contrasts, self.available = layer.contrasts(panel) if actions else nothing
        self._blocks: dict[bool, list[Block]] = {}

    def blocks(self, *, split: bool) -> list[Block]:
        """The whole panel: as one block, or split for threads."""
        if split not in self._blocks:
            self._blocks[split] = self.blocks_of(np.arange(len(self.lengths)), split=split)
        return self._blocks[split]

    def blocks_of(self, drivers: Ints, *, split: bool) -> list[Block]:
        """The cuts depend on the data alone, so that no sum depends on the number of threads."""
        drivers = drivers[np.argsort(-self.lengths[drivers], kind="stable")]
        rows = np.cumsum(self.lengths[drivers])
        count = 2 * math.ceil(rows[-1] / ROWS_PER_BLOCK / 2) if split and rows[-1] > ROWS_PER_BLOCK else 1
        cuts = np.searchsorted(rows, rows[-1] * np.arange(1, count) / count) + 1
        return [self._block(Packing(self.lengths, part)) for part in np.split(drivers, cuts) if len(part)]

    def single_rows(self) -> list[Block]:
        """Every row as a driver of its own, for the scores of a model without memory."""
        packing = Packing(np.ones(self.lengths.sum(), np.int64))
        return [self._block(packing, covariates=np.empty((0, packing.n_drivers)))]

    def _block(self, packing: Packing, covariates: Floats | None = None) -> Block:
        strengths, contrasts, available = (
            np.take(values, packing.rows, axis=-1)
            for values in (self.strengths, self.contrasts, self.available)
        )
        if covariates is None:
            covariates = self.covariates[:, packing.drivers]
        return Block(
            packing, strengths, covariates, Choices(packing, contrasts, available), np.ones(packing.n_rows)
        )

    def scaled(self, parameter: Parameter) -> Parameter:
        """The parameter with a typical range in this panel's units, so that no search depends on them."""
        if (typical := self._typical(parameter.name)) is None:
            return parameter
        return replace(parameter, typical=typical).within(parameter.lower, parameter.upper)

    def arbitrary_values(self) -> dict[str, float]:
        """A value for each parameter from its typical range, the same every time."""
        rng = np.random.default_rng(0)
        return {
            one.name: rng.uniform(*self.scaled(one).typical)
            for one in model_parameters(self.spec, self.model)
        }

    def _typical(self, name: str) -> tuple[float, float] | None:
        if name in self.layer.places and self.contrasts.size:
            return _around_zero(self.contrasts[self.layer.places[name][0][1]])
        if self.model == "qscm":
            for coefficient, covariate in zip(initial_names(self.spec), self.covariates, strict=False):
                if name == coefficient:
                    return _around_zero(covariate)
        for position, (cue, s) in enumerate(zip(self.cues, self.strengths, strict=True)):
            if name in (index_names(self.spec, self.model, p)[position] for p in ("gamma", "enter", "stay")):
                return _around_zero(s)
            if name in cue.parameter_names and not callable(cue.response) and (s > 0).any():
                middle = float(np.median(s[s > 0]))
                ranges = {
                    f"k_{cue.name}": (middle / (10 if cue.axis == "z" else 4), middle * 10),
                    f"slope_{cue.name}": (0.05 / middle, 1.5 / middle),
                }
                return ranges.get(name)
        return None


def _around_zero(values: Floats) -> tuple[float, float]:
    size = float(np.sqrt(np.mean(values**2))) or 1.0
    return -1 / size, 1 / size


def _by_driver(panel: Panel, column: str) -> Floats:
    values = panel.numbers(column)
    varies = values != np.repeat(values[panel.first_rows], panel.lengths)
    if varies.any():
        raise InputError(
            f"{panel.source}: {column} changes within driver {panel['driver'].iloc[int(np.argmax(varies))]}. "
            "A covariate of the initial state needs one value per driver."
        )
    return values[panel.first_rows]
