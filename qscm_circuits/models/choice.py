"""The choice layer: one multinomial logit per latent state, laid out from a specification."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np
from scipy.special import softmax

from qscm_circuits.arrays import Bools, Floats, Ints
from qscm_circuits.data.panel import Panel
from qscm_circuits.engines.choice.numpy import mix
from qscm_circuits.errors import InputError
from qscm_circuits.spec.specification import Spec
from qscm_circuits.spec.utilities import Attribute


class ChoiceLayer:
    def __init__(self, spec: Spec, *, one_class: bool) -> None:
        self.alternatives = spec.alternatives
        utilities = [spec.neutral] if one_class else [spec.neutral, spec.defensive]
        self.n_states = len(utilities)
        self.attributes: list[Attribute] = []
        """Each distinct attribute once, although both states may weigh it."""
        self.places: dict[str, list[tuple[int, int]]] = {}
        """For each coefficient, the (state, attribute) pairs that it fills."""
        for state, utility in enumerate(utilities):
            for name, attribute in utility.items():
                if attribute not in self.attributes:
                    self.attributes.append(attribute)
                self.places.setdefault(name, []).append((state, self.attributes.index(attribute)))

    @cached_property
    def columns(self) -> set[str]:
        terms = [term for attribute in self.attributes for term in attribute.values()]
        return {
            term for term in [*terms, *(one.available for one in self.alternatives)] if isinstance(term, str)
        }

    def coefficients(self, values: Mapping[str, float]) -> Floats:
        """``(states, attributes)``"""
        matrix = [[0.0] * len(self.attributes) for _ in range(self.n_states)]
        for name, places in self.places.items():
            for state, attribute in places:
                matrix[state][attribute] += values[name]
        return np.array(matrix)

    def named_scores(self, scores: Floats) -> dict[str, Floats]:
        """``(states, attributes, drivers)`` to each coefficient's scores."""
        return {
            name: sum((scores[place] for place in others), scores[first])
            for name, (first, *others) in self.places.items()
        }

    def availability(self, panel: Panel) -> Bools:
        """``(alternatives, rows)``"""
        always = np.ones(len(panel), bool)
        offered = np.array(
            [panel.numbers(one.available) == 1 if one.available else always for one in self.alternatives]
        )
        _refuse_rows(
            panel, offered.sum(axis=0) == 0, "no alternative is available. Mend its availability columns."
        )
        return offered

    def table(self, attribute: Attribute, panel: Panel, offered: Bools) -> Floats:
        """``(alternatives, rows)``: one attribute's values, zero where an alternative is not on offer."""
        table = np.zeros(offered.shape)
        for j, alternative in enumerate(self.alternatives):
            term = attribute.get(alternative.name, 0.0)
            table[j] = np.where(offered[j], panel.numbers(term) if isinstance(term, str) else term, 0)
            problem = f"{term} is empty although {alternative.name} is available. Fill it in."
            _refuse_rows(panel, np.isnan(table[j]), problem)
        return table

    def chosen(self, panel: Panel) -> Ints:
        """Each row's action, as a position among the alternatives."""
        codes = np.array([alternative.code for alternative in self.alternatives])
        return np.asarray(np.argmax(panel.numbers("action") == codes[:, None], axis=0))

    def contrasts(self, panel: Panel) -> tuple[Floats, Floats]:
        """The contrasts and availability of :class:`Choices`, in the panel's row order."""
        offered, chosen, rows = self.availability(panel), self.chosen(panel), np.arange(len(panel))
        problem = "the chosen alternative is not available. Mend the action or its availability column."
        _refuse_rows(panel, ~offered[chosen, rows], problem)
        others = np.arange(len(self.alternatives) - 1)[:, None]
        rejected = others + (others >= chosen)
        contrasts = np.empty((len(self.attributes), *rejected.shape))
        for k, attribute in enumerate(self.attributes):
            table = self.table(attribute, panel, offered)
            contrasts[k] = (table[rejected, rows] - table[chosen, rows]) * offered[rejected, rows]
        return contrasts, np.empty((0, len(panel))) if offered.all() else offered[rejected, rows].astype(
            float
        )

    def probabilities(self, panel: Panel, values: Mapping[str, float], p_defensive: Floats) -> Floats:
        """``(alternatives, rows)``: the state logits, mixed by P(defensive)."""
        offered = self.availability(panel)
        utilities = np.zeros((self.n_states, *offered.shape))
        for attribute, weights in zip(self.attributes, self.coefficients(values).T, strict=True):
            utilities += weights[:, None, None] * self.table(attribute, panel, offered)
        return mix(softmax(np.where(offered, utilities, -np.inf), axis=1), p_defensive)

    def one_row(
        self, row: Mapping[str, float], values: Mapping[str, float], p_defensive: float
    ) -> dict[str, float]:
        """The same for a single sample, without the cost of a panel."""
        offered = [one.name for one in self.alternatives if one.available is None or row[one.available]]
        terms = [[attribute.get(name, 0.0) for name in offered] for attribute in self.attributes]
        table = np.array([[row[term] if isinstance(term, str) else term for term in line] for line in terms])
        if not offered or np.isnan(table).any():
            raise InputError(
                "A step needs an available alternative, and every attribute of those that are available."
            )
        shares = mix(softmax(self.coefficients(values) @ table, axis=1), np.array(p_defensive)).tolist()
        return {one.name: 0.0 for one in self.alternatives} | dict(zip(offered, shares, strict=True))


def _refuse_rows(panel: Panel, bad: Bools, problem: str) -> None:
    if bad.any():
        row = int(np.argmax(bad))
        place = f"driver {panel['driver'].iloc[row]}, t = {panel['t'].iloc[row]}"
        raise InputError(
            f"{panel.source}, {place}: {problem} ({bad.sum():,} of {len(bad):,} rows are like this.)"
        )
