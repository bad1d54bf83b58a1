"""The choice layer: one multinomial logit per latent state, laid out from a specification."""

import math
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from itertools import product
from typing import Any, NamedTuple, TypeAlias, cast
from weakref import WeakKeyDictionary

import numpy as np

from qscm_circuits.arrays import Bools, Floats, Ints
from qscm_circuits.data.cells import show
from qscm_circuits.data.levels import level_key, level_numbers, reference_levels
from qscm_circuits.data.panel import Panel
from qscm_circuits.engines.packing import Personal, stacked
from qscm_circuits.errors import InputError
from qscm_circuits.likelihood.people import row_people, row_samples
from qscm_circuits.likelihood.points import Points
from qscm_circuits.spec.specification import Spec
from qscm_circuits.spec.terms import Factor, Term, constant, factors
from qscm_circuits.spec.utilities import Attribute

NO_ACTION = -1
"""In place of an alternative's position: before an episode began, or where the action is not known."""
Terms: TypeAlias = dict[int, Floats | float]
"""An attribute: by the position of each alternative that has it, a constant or a value for each row."""
_NO_LOG = "{} is 0 or less, and has no log. Correct it, or take the log of a column that is above 0."


class LagTerm(NamedTuple):
    """1 in the utility of ``present`` if the action ``lag`` samples ago was ``earlier``."""

    lag: int
    earlier: int
    present: int


class ChoiceLayer:
    def __init__(self, spec: Spec, states: Sequence[str], lags: int) -> None:
        self.alternatives, self.n_states, self.lags = spec.wide_alternatives, len(states), lags
        self.attributes: list[Attribute] = []
        """Each distinct attribute once, although several states may weigh it."""
        self.places: dict[str, list[tuple[int, int]]] = {}
        """For each coefficient, the (state, attribute) pairs that it fills. Lag terms come last."""
        for position, state in enumerate(states):
            for name, attribute in spec.wide_utilities[state].items():
                if attribute not in self.attributes:
                    self.attributes.append(attribute)
                self.places.setdefault(name, []).append((position, self.attributes.index(attribute)))

        names = [alternative.name for alternative in self.alternatives]
        self.reference = _reference(names, spec.utilities[states[0]].values())
        """The alternative whose utility no lagged action changes."""
        every = product(range(1, lags + 1), range(len(names)), range(len(names)))
        self.lag_terms = {
            f"lag{lag}_{names[earlier]}_to_{names[present]}": LagTerm(lag, earlier, present)
            for lag, earlier, present in every
            if present != self.reference
        }
        self._kept: WeakKeyDictionary[Panel, tuple[Bools, list[Terms]]] = WeakKeyDictionary()
        self.names = [*self.places, *self.lag_terms]
        for position, name in enumerate(self.lag_terms, len(self.attributes)):
            self.places[name] = [(state, position) for state in range(self.n_states)]

    @cached_property
    def columns(self) -> set[str]:
        offers = {one.available for one in self.alternatives if one.available}
        return {factor.column for factor in self.factors} | offers

    @cached_property
    def factors(self) -> list[Factor]:
        return [one for attribute in self.attributes for term in attribute.values() for one in factors(term)]

    def references(self, panel: Panel) -> dict[str, str]:
        """In words, by column of categories: the levels that no term names, among which a slip would hide."""
        found = {}
        for column in (one.name for one in panel.schema.columns if one.categorical):
            levels = [one.level for one in self.factors if one.column == column and one.level is not None]
            if levels and (others := reference_levels(panel[column].dropna().unique(), levels)):
                found[column] = _first_few(others)
        return found

    def require_levels(self, panel: Panel) -> None:
        """A misspelt level would leave its coefficient nothing to multiply."""
        sources = {column.name: column.source or column.name for column in panel.schema.columns}
        seen: dict[tuple[str, str | float], list[object]] = {}
        for column, level, _ in dict.fromkeys(self.factors):
            if level is not None:
                seen.setdefault((sources.get(column, column), level), []).extend(
                    panel[column].dropna().unique()
                )
        for (source, level), values in seen.items():
            if level_key(level) not in map(level_key, values):
                shown = sorted(set(map(show, values)))
                raise InputError(
                    f"{panel.source}: the column {source!r} never is {show(level)!r} where a utility asks "
                    f"for that. There it holds {_first_few(shown) or 'nothing'}. "
                    "Correct the level, or remove its term."
                )

    @cached_property
    def codes(self) -> Ints:
        return np.array([alternative.code for alternative in self.alternatives])

    def coefficients(self, values: Mapping[str, float]) -> Floats:
        """``(states, attributes)``, with the lag terms last. If people differ in any, by people too."""
        own = stacked([values[name] for name in self.places])
        return np.asarray(self._placement.T @ own).reshape(self.n_states, -1, *own.shape[1:])

    def coefficients_at(self, points: Points) -> Floats:
        """The same for several points, which come first."""
        placed: Floats = points.columns(tuple(self.places)).dot(self._placement)
        return placed.reshape(len(points), self.n_states, -1)

    @cached_property
    def _placement(self) -> Floats:
        placement = np.zeros((len(self.places), self.n_states, len(self.attributes) + len(self.lag_terms)))
        for own, places in zip(placement, self.places.values(), strict=True):
            for place in places:
                own[place] += 1
        return placement.reshape(len(placement), math.prod(placement.shape[1:]))

    def relabelled(self, values: Mapping[str, float], order: Sequence[int]) -> dict[str, float]:
        """The coefficients, as nearly as can be, if state ``k`` were the present ``order[k]``."""
        swapped = self.coefficients(values)[list(order)]
        return {name: float(np.mean([swapped[at] for at in places])) for name, places in self.places.items()}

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

    def _terms(self, attribute: Attribute, panel: Panel, offered: Bools, levels_of: Panel) -> Terms:
        terms: Terms = {}
        for j, alternative in enumerate(self.alternatives):
            if (term := attribute.get(alternative.name)) is None:
                continue
            terms[j] = constant(term)
            for column, level, log in factors(term):
                values = panel.numbers(column) if level is None else level_numbers(levels_of[column], [level])
                values = np.where(offered[j], values, 1)
                problem = f"{column} is empty although {alternative.name} is available. Fill it in."
                _refuse_rows(panel, np.isnan(values), problem)
                if log:
                    _refuse_rows(panel, values <= 0, _NO_LOG.format(column))
                terms[j] = terms[j] * (np.log(values) if log else values)
        return terms

    def _laid_out(self, panel: Panel, levels_of: Panel) -> tuple[Bools, list[Terms]]:
        """The availability and each attribute. Draws and intervals ask for a panel's many times."""
        if panel not in self._kept:
            offered = self.availability(panel)
            terms = [self._terms(one, panel, offered, levels_of) for one in self.attributes]
            self._kept[panel] = offered, terms
        return self._kept[panel]

    def actions(self, panel: Panel) -> Ints:
        """Each row's action, as a position among the alternatives."""
        positions = np.argmax(panel.numbers("action") == self.codes[:, None], axis=0)
        return np.where(panel.action_known, positions, NO_ACTION)

    def past(self, panel: Panel) -> Ints:
        """``(lags, rows)``: the actions before each row, within its episode."""
        past = np.full((self.lags, len(panel)), NO_ACTION)
        if self.lags:
            actions = self.actions(panel)
            sample = row_samples(panel)
            _refuse_rows(
                panel,
                (actions == NO_ACTION) & (np.roll(sample, -1) > 0),
                "the action is empty, but the next row's choice depends on it. With lagged actions, "
                "only an episode's last action may be empty. Use a model without lags, "
                "or split the episode there.",
            )
            for lag in range(1, self.lags + 1):
                past[lag - 1] = np.where(sample >= lag, np.roll(actions, lag), NO_ACTION)
        return past

    def contrasts(self, panel: Panel) -> tuple[Floats, Floats]:
        """The contrasts and availability of :class:`Choices`, in the panel's row order.

        A row whose action is not known rejects nothing, so every state explains it equally well.
        """
        (offered, attributes), chosen = self._laid_out(panel, panel), self.actions(panel)
        rows = np.arange(len(panel))
        problem = "the chosen alternative is not available. Mend the action or its availability column."
        _refuse_rows(panel, ~offered[chosen, rows] & (chosen != NO_ACTION), problem)
        others = np.arange(len(self.alternatives) - 1)[:, None]
        rejected = others + (others >= chosen)
        rivals = offered[rejected, rows] & (chosen != NO_ACTION)
        contrasts = np.empty((len(self.attributes) + len(self.lag_terms), *rejected.shape))
        for k, terms in enumerate(attributes):
            table = np.zeros(offered.shape)
            for j, term in terms.items():
                table[j] = term
            contrasts[k] = (np.where(others < chosen, table[:-1], table[1:]) - table[chosen, rows]) * rivals
        past = self.past(panel)
        for k, (lag, earlier, present) in enumerate(self.lag_terms.values(), len(self.attributes)):
            contrasts[k] = (
                (past[lag - 1] == earlier) * rivals * (1.0 * (rejected == present) - (chosen == present))
            )
        return contrasts, np.empty((0, len(panel))) if rivals.all() else rivals.astype(float)

    def utilities(self, panel: Panel, values: Mapping[str, float], levels_of: Panel | None = None) -> Floats:
        """``(states, alternatives, rows)``, without the lagged actions. Minus infinity where not on offer.

        ``levels_of`` holds the categories as they were, while a column's numbers are nudged.
        """
        offered, attributes = self._laid_out(panel, levels_of or panel)
        utilities = np.repeat(np.where(offered, 0.0, -np.inf)[None], self.n_states, axis=0)
        coefficients, people = self.coefficients(values), row_people(panel)
        for state, k in np.ndindex(self.n_states, len(attributes)):
            if (own := coefficients[state, k]).any():
                by_row = own[people] if own.ndim else own
                for j, term in attributes[k].items():
                    utilities[state, j] += by_row * term
        return utilities

    def one_rows_utilities(self, row: Mapping[str, Any], values: Mapping[str, float]) -> Floats:
        """The same for a single sample, without the cost of a panel."""
        offered = np.array([one.available is None or bool(row[one.available]) for one in self.alternatives])
        terms = [[attribute.get(one.name, 0.0) for one in self.alternatives] for attribute in self.attributes]
        table = np.reshape(
            [
                [_in_row(term, row) if on else 0.0 for term, on in zip(line, offered, strict=True)]
                for line in terms
            ],
            (-1, len(offered)),
        )
        if not offered.any() or np.isnan(table).any():
            raise InputError(
                "A step needs an available alternative, and every attribute of those that are available."
            )
        return np.where(offered, self.coefficients(values)[:, : len(table)] @ table, -np.inf)[..., None]

    def by_state(
        self, utilities: Floats, past: Ints, values: Mapping[str, float], people: Ints | None = None
    ) -> Floats:
        """``(states, alternatives, rows)``: what each state would choose, after these earlier actions.

        ``people`` are the rows' own, for values in which they differ.
        """
        effects = np.zeros((self.lags, len(self.alternatives), len(self.alternatives) + 1))
        habits = np.zeros(utilities.shape[1:])
        for name, (lag, earlier, present) in self.lag_terms.items():
            if isinstance(value := cast(Personal, values[name]), np.ndarray):
                habits[present] += value[people] * (past[lag - 1] == earlier)
            else:
                effects[lag - 1, present, earlier] = value  # the last column, NO_ACTION's, stays 0
        for effect, earlier_actions in zip(effects, past, strict=True):
            habits += effect[:, earlier_actions]
        odds = utilities + habits
        odds -= odds.max(axis=1, keepdims=True)
        np.exp(odds, out=odds)
        odds /= odds.sum(axis=1, keepdims=True)
        return odds

    def probabilities(self, panel: Panel, values: Mapping[str, float]) -> Floats:
        """:meth:`by_state` for a panel, after the actions that were really taken."""
        return self.by_state(self.utilities(panel, values), self.past(panel), values, row_people(panel))


def require_no_skip(panel: Panel) -> None:
    """For a model in which each action is a measurement."""
    skipped = ~panel.action_known & np.roll(panel.action_known, -1)
    skipped[panel.first_rows - 1] = False
    _refuse_rows(
        panel,
        skipped,
        "the action is empty, and a later one is not. In this model each action disturbs the state, and the "
        "table cannot say whether a skipped one did. Use --model open or markov-filtered.",
    )


def mixed(by_state: Floats, shares: Floats) -> Floats:
    """``(alternatives, rows)``: the states' choice probabilities, mixed by their shares."""
    return np.asarray(np.einsum("sjr,sr->jr", by_state, shares))


def _first_few(levels: list[str]) -> str:
    return ", ".join(level[:40] for level in levels[:12]) + ", …" * (len(levels) > 12)


def _in_row(term: Term, row: Mapping[str, Any]) -> float:
    value = constant(term)
    for column, level, log in factors(term):
        own = row[column]
        if level is not None and own == own:  # NaN stays NaN
            own = level_key(own) == level_key(level)
        if log and own <= 0:
            raise InputError(_NO_LOG.format(column))
        value *= math.log(own) if log else own
    return value


def _reference(alternatives: list[str], attributes: Iterable[Attribute]) -> int:
    """The first alternative without a constant, as a modeller would choose."""
    constants = {name for attribute in attributes for name, term in attribute.items() if not factors(term)}
    return next((j for j, name in enumerate(alternatives) if name not in constants), 0)


def _refuse_rows(panel: Panel, bad: Bools, problem: str) -> None:
    if bad.any():
        row = int(np.argmax(bad))
        place = f"driver {panel['driver'].iloc[row]}, t = {panel['t'].iloc[row]}"
        raise InputError(
            f"{panel.source}, {place}: {problem} ({bad.sum():,} of {len(bad):,} rows are like this.)"
        )
