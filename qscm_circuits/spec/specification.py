"""A whole model specification. Its defaults are the paper's."""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import combinations
from typing import Any, Literal, get_args

from qscm_circuits.checks import number, positive, text, whole
from qscm_circuits.data.layout import name_key
from qscm_circuits.data.schema import PAPER_SCHEMA, Column, Schema
from qscm_circuits.errors import InputError, require_known
from qscm_circuits.spec import paper
from qscm_circuits.spec.cues import Cue
from qscm_circuits.spec.frozen import FrozenDict, names, require_distinct
from qscm_circuits.spec.gates import Control, GateSequence
from qscm_circuits.spec.random import DRAWS, KINDS, MOST_DRAWS, Kind, spread_name
from qscm_circuits.spec.responses import AbsentFunction, Function, function_name
from qscm_circuits.spec.terms import Factor, at_alternative, factors
from qscm_circuits.spec.utilities import Alternative, Utility, checked_utility

Initial = Literal["estimated", "neutral", "hadamard"]
FirstState = Literal["moved", "free"]
MAX_LAGS = 20
KEY_COLUMNS = ("driver", "time", "action", "person", "weight", "alternative", "count")


@dataclass(frozen=True, kw_only=True)
class Spec:
    """A model's specification: its cues, latent states, alternatives, utilities and columns.

    Q-SCM and all its rivals take the same one. The defaults are the paper's, so give only what differs.
    :func:`read_spec` reads one from a TOML file, and ``docs/specifications.md`` has worked examples.

    Parameters
    ----------
    cues
        Each :class:`Cue`, in the order that they act on the qubit.
    initial
        The baseline, where a driver starts and relaxes to: at an ``"estimated"`` angle ``theta_0``, fully
        ``"neutral"``, or ``"hadamard"``, which is half way between neutral and defensive.
    initial_covariates
        Columns, constant within a driver, on which that estimated angle depends.
    control
        What happens to a cue's gate that would lower P(defensive). ``"safeguard"`` turns the qubit toward
        defensive instead, ``"monotonic"`` skips the gate, and ``"none"`` lets it act.
    carry_forward
        Whether the state passes from one sample to the next. False begins every sample from the baseline.
    first_state
        For Markov chains and the open model. ``"moved"`` makes one move before the first sample. With
        ``"free"`` that sample has the initial shares, as in the usual hidden Markov model.
    states
        The names of the latent states. Q-SCM needs exactly two.
    alternatives
        Each :class:`Alternative` that can be chosen.
    neutral, defensive
        That state's utility, as ``{coefficient: {alternative: term}}``. The coefficient multiplies that
        term, and 0 in any other alternative. One named in both states is shared. A term is a number, a
        column, ``{"column": c, "is": level}``, ``{"column": c, "apply": "log"}``, or a list to multiply.
    utility
        The utilities of states with other names, as ``{state: utility}``.
    lags
        How many of the driver's earlier actions enter the utilities.
    classical_cues
        The cues that the paper's classical model sees. By default the one named ``cttc``, or else every cue.
    bounds
        ``{parameter: (lower, upper)}``, in place of the usual bounds.
    fixed
        ``{parameter: value}``, for those that are held and not estimated.
    penalised
        The parameters that the penalty pulls toward 0. By default, the coefficients that the first state
        lacks.
    priors
        ``{parameter: {"mean": m, "sd": s}}``: normal priors for a posterior, in place of the usual weak ones.
    random
        ``{parameter: kind}``, for those that differ between people: ``"normal"``, ``"lognormal"`` or
        ``"logit-normal"``. Each is then the median person's value, and gains a spread, ``sd_<parameter>``.
    random_draws
        How many values of those are tried for each person.
    driver, time, action
        The table's columns for the episode's id, the sample's number and the choice. With ``driver=None``
        each row is an episode, and with ``time=None`` the rows count in the table's order.
    person
        A column that says whose each episode is, where one person has several.
    weight
        A column with each person's sampling weight.
    alternative
        In a table with a row for each alternative of each choice, the column that says which it is.
    count
        A column that says how many identical people each person stands for.

    Examples
    --------
    >>> import qscm_circuits as qc
    >>> spec = qc.Spec(control="none", fixed={"relaxation": 0.3}).reorder("dev", "dist")
    >>> spec.gates
    GateSequence(names=('dev', 'dist'), axes=('z', 'x'), control='none')
    """

    cues: Sequence[Cue] = paper.CUES
    initial: Initial = "estimated"
    initial_covariates: Sequence[str] = ()
    control: Control = "safeguard"
    carry_forward: bool = True
    first_state: FirstState = "moved"

    states: Sequence[str] = paper.STATES
    alternatives: Sequence[Alternative] = paper.ALTERNATIVES
    neutral: Utility = field(default_factory=lambda: paper.NEUTRAL)
    defensive: Utility = field(default_factory=lambda: paper.DEFENSIVE)
    utility: Mapping[str, Utility] = field(default_factory=dict)
    lags: int = 0
    classical_cues: Sequence[str] | None = None

    bounds: Mapping[str, Sequence[float]] = field(default_factory=dict)
    fixed: Mapping[str, float] = field(default_factory=dict)
    penalised: Sequence[str] | None = None
    priors: Mapping[str, Mapping[str, float]] = field(default_factory=dict)
    random: Mapping[str, Kind] = field(default_factory=dict)
    random_draws: int = DRAWS

    driver: str | None = "driver"
    time: str | None = "t"
    action: str = "action"
    person: str | None = None
    weight: str | None = None
    alternative: str | None = None
    count: str | None = None

    def __post_init__(self) -> None:
        self._check_dynamics()
        self._check_choices()
        for key in KEY_COLUMNS:
            if getattr(self, key) is not None or key == "action":
                text(getattr(self, key), f"The {key} column")
        if self.count is not None:
            used = [getattr(self, key) for key in KEY_COLUMNS if key != "count"]
            used += [column.source or column.name for column in self.schema.columns]
            if name_key(self.count) in map(name_key, filter(None, used)):
                raise InputError(
                    f"The count column {self.count!r} has another use too. Give that use a copy."
                )
        if self.penalised is not None:
            self._set("penalised", names(self.penalised, "penalised"))
        self._set("fixed", FrozenDict((k, number(v, f"fixed.{k}")) for k, v in self._table("fixed").items()))
        self._set("bounds", FrozenDict((k, _interval(v, k)) for k, v in self._table("bounds").items()))
        self._set("priors", FrozenDict((k, _prior(v, k)) for k, v in self._table("priors").items()))
        self._set("random", FrozenDict((k, _kind(v, k)) for k, v in self._table("random").items()))
        self._set("random_draws", whole(self.random_draws, "random_draws", least=1, most=MOST_DRAWS))

    def _set(self, name: str, value: object) -> None:
        object.__setattr__(self, name, value)

    def _table(self, name: str) -> Mapping[str, object]:
        if not isinstance(table := getattr(self, name), Mapping):
            raise InputError(f"{name} must be a table by parameter name, not {table!r}.")
        return table

    def _check_items(self, name: str, kind: type[Cue | Alternative]) -> list[str]:
        items = getattr(self, name)
        if not isinstance(items, list | tuple) or not all(isinstance(item, kind) for item in items):
            raise InputError(f"{name} must be a list of {kind.__name__} objects.")
        self._set(name, tuple(items))
        return list(names([item.name for item in items], name))

    def _check_dynamics(self) -> None:
        cues = self._check_items("cues", Cue)
        for part in (part for cue in self.cues for part in (cue.encoding, cue.response) if callable(part)):
            if part is not self.functions[function_name(part)] and not isinstance(part, AbsentFunction):
                raise InputError(
                    f"Two functions are both called {function_name(part)}, "
                    "and a saved fit knows them only by name. Define each with def."
                )
        require_known("initial state", self.initial, get_args(Initial))
        require_known("control", self.control, get_args(Control))
        require_known("first_state", self.first_state, get_args(FirstState))
        if not isinstance(self.carry_forward, bool):
            raise InputError(f"carry_forward must be true or false, not {self.carry_forward!r}.")
        self._set("initial_covariates", names(self.initial_covariates, "initial_covariates"))
        if self.initial_covariates and self.initial != "estimated":
            raise InputError(f'initial_covariates need initial = "estimated", not {self.initial!r}.')
        if self.classical_cues is not None:
            self._set("classical_cues", names(self.classical_cues, "classical_cues"))
            for name in self.classical_cues:
                require_known("cue in classical_cues:", name, cues)

    def _check_choices(self) -> None:
        alternatives = self._check_items("alternatives", Alternative)
        if len(alternatives) < 2:
            raise InputError("A choice needs at least two alternatives. Add them under alternatives.")
        require_distinct([alternative.code for alternative in self.alternatives], "The alternatives' codes")
        self._set("lags", whole(self.lags, "lags", least=0, most=MAX_LAGS))
        self._check_states(alternatives)
        if not any(self.utilities.values()) and not self.lags:
            raise InputError("The utilities have no coefficient. Add some under utility.")

    def _check_states(self, alternatives: list[str]) -> None:
        self._set("states", names(self.states, "states"))
        if len(self.states) < 2:
            raise InputError("states needs at least two names. For a single class, use --model logit.")
        if "shared" in self.states:
            raise InputError('No state can be called "shared", which marks what they all have. Rename it.')
        for cue in self.cues:
            for state in cue.states or ():
                require_known(f"state of cue {cue.name!r}:", state, self.states)
        if not isinstance(self.utility, Mapping):
            raise InputError(f"utility must be a table by state, not {self.utility!r}.")
        given = dict(self.utility)
        for state in given:
            require_known("state in utility:", state, self.states)
        for state, papers in zip(paper.STATES, (paper.NEUTRAL, paper.DEFENSIVE), strict=True):
            own = getattr(self, state)
            if state not in self.states and own and own != papers:
                raise InputError(f"{state} has a utility, but is not among the states. Add it to states.")
            if state in given and own and own is not papers and own != given[state]:
                raise InputError(
                    f"The utility of {state} is given twice: as {state}=, and in utility=. Keep one."
                )
            own = given.pop(state, own) if state in self.states else {}
            self._set(state, checked_utility(own, state, alternatives))
        others = [state for state in self.states if state not in paper.STATES]
        self._set(
            "utility", FrozenDict((s, checked_utility(given.get(s, {}), s, alternatives)) for s in others)
        )
        # Two states may be alike, because a one-class model needs only shared coefficients.
        for one, other in combinations(self.states, 2) if len(self.states) > 2 else ():
            if self.utilities[one] == self.utilities[other]:
                raise InputError(
                    f"The states {one} and {other} would choose alike. "
                    f"Give {other} coefficients of its own under [utility.{other}]."
                )

    @property
    def utilities(self) -> dict[str, Utility]:
        """Each state's utility, in the states' order."""
        every = {"neutral": self.neutral, "defensive": self.defensive, **self.utility}
        return {state: every[state] for state in self.states}

    def replace(self, **changes: Any) -> "Spec":
        """A copy with some fields changed, as in ``spec.replace(lags=2)``."""
        for name in changes:
            require_known(
                "field of a specification:", name, [field.name for field in dataclasses.fields(self)]
            )
        utility = changes.get("utility")
        superseded: dict[str, Any] = {
            state: {} for state in paper.STATES if isinstance(utility, Mapping) and state in utility
        }
        return dataclasses.replace(self, **superseded | changes)

    def cue(self, name: str) -> Cue:
        """The :class:`Cue` with this name."""
        by_name = {cue.name: cue for cue in self.cues}
        require_known("cue", name, by_name)
        return by_name[name]

    def reorder(self, *cue_names: str) -> "Spec":
        """A copy with only these cues, in this order. Settings of the cues left out go with them."""
        cues = [self.cue(name) for name in cue_names]
        left_out = {cue.name for cue in self.cues} - set(cue_names)
        gone = {
            name
            for name in [*self.bounds, *self.fixed, *self.priors, *self.random, *(self.penalised or ())]
            if self._term(name) in left_out
        }
        return self.replace(
            cues=cues,
            classical_cues=self.classical_cues
            and [name for name in self.classical_cues if name in cue_names],
            penalised=self.penalised and [name for name in self.penalised if name not in gone],
            bounds={name: value for name, value in self.bounds.items() if name not in gone},
            fixed={name: value for name, value in self.fixed.items() if name not in gone},
            priors={name: value for name, value in self.priors.items() if name not in gone},
            random={name: kind for name, kind in self.random.items() if name not in gone},
        )

    def without_random(self, *names: str) -> "Spec":
        """A copy in which these parameters, or else all, are the same for everybody."""
        gone = {spread_name(name) for name in names or self.random}

        def kept(table: Mapping[str, Any]) -> dict[str, Any]:
            return {name: value for name, value in table.items() if name not in gone}

        return self.replace(
            random={name: kind for name, kind in self.random.items() if spread_name(name) not in gone},
            penalised=self.penalised and [name for name in self.penalised if name not in gone],
            **{setting: kept(getattr(self, setting)) for setting in ("bounds", "fixed", "priors")},
        )

    def _term(self, parameter: str) -> str | None:
        """The cue or covariate that a membership's parameter is named after, as in ``k_dist``."""
        parameter = next((name for name in self.random if parameter == spread_name(name)), parameter)
        if any(parameter in utility for utility in self.utilities.values()):
            return None
        terms = [*(cue.name for cue in self.cues), *self.initial_covariates]
        return max((term for term in terms if parameter.endswith(f"_{term}")), key=len, default=None)

    @property
    def functions(self) -> dict[str, Function]:
        """The user's own encodings and responses, by name."""
        own = [part for cue in self.cues for part in (cue.encoding, cue.response) if callable(part)]
        return {function_name(function): function for function in own}

    @property
    def has_absent_function(self) -> bool:
        """Whether it comes from a saved fit that was loaded without one of the user's own functions."""
        return any(isinstance(function, AbsentFunction) for function in self.functions.values())

    @cached_property
    def gates(self) -> GateSequence:
        """The cues' names and axes and the rule of control, as the circuits take them."""
        return GateSequence(tuple(c.name for c in self.cues), tuple(c.axis for c in self.cues), self.control)

    @cached_property
    def wide_alternatives(self) -> Sequence[Alternative]:
        """The alternatives, with their availability columns named as a panel names those of a long table."""
        if self.alternative is None:
            return self.alternatives
        return [
            dataclasses.replace(one, available=Column.availability(one.name, one.available).name)
            for one in self.alternatives
        ]

    @cached_property
    def wide_utilities(self) -> Mapping[str, Utility]:
        """The utilities, in which a long table's column has become one column for each alternative."""
        if self.alternative is None:
            return self.utilities
        return {
            state: {
                name: {
                    alternative: at_alternative(term, alternative) for alternative, term in attribute.items()
                }
                for name, attribute in utility.items()
            }
            for state, utility in self.utilities.items()
        }

    @cached_property
    def schema(self) -> Schema:
        """The columns that a panel needs for this specification."""
        wanted = [cue.schema_column for cue in self.cues] + [Column(name) for name in self.initial_covariates]
        for alternative in self.alternatives:
            attributes = [attribute for utility in self.utilities.values() for attribute in utility.values()]
            terms = [attribute.get(alternative.name, 0.0) for attribute in attributes]
            wanted += [self._column(factor, alternative) for term in terms for factor in factors(term)]
            if self.alternative is None:
                wanted += [Column(alternative.available, binary=True)] if alternative.available else []
            else:
                wanted.append(Column.availability(alternative.name, alternative.available))

        alternatives = tuple((alternative.name, alternative.code) for alternative in self.alternatives)
        known = PAPER_SCHEMA.columns if alternatives == PAPER_SCHEMA.alternatives else ()
        used = {column.name for column in wanted}
        columns: dict[str, Column] = {}
        # The paper's columns keep their ranges. Whether they may be empty depends on their use here.
        ranges = [dataclasses.replace(column, may_be_missing=True) for column in known if column.name in used]
        for column in [*ranges, *wanted]:
            columns[column.name] = _stricter(columns.get(column.name, column), column)
        keys = {key: getattr(self, key) for key in KEY_COLUMNS}
        return Schema(tuple(columns.values()), alternatives=alternatives, **keys)

    def _column(self, factor: Factor, alternative: Alternative) -> Column:
        if self.alternative is None:
            column = Column(factor.column, may_be_missing=alternative.available is not None)
        else:
            column = Column.attribute(factor.column, alternative.name)
        if factor.level is None:
            return dataclasses.replace(column, in_utility_of=alternative.name)
        return dataclasses.replace(column, levels=(factor.level,), categorical=True)


def _stricter(one: Column, other: Column) -> Column:
    return dataclasses.replace(
        one,
        lower=max(one.lower, other.lower),
        upper=min(one.upper, other.upper),
        binary=one.binary or other.binary,
        may_be_missing=one.may_be_missing and other.may_be_missing,
        levels=tuple(dict.fromkeys(one.levels + other.levels)),
        categorical=one.categorical and other.categorical,
        in_utility_of=one.in_utility_of or other.in_utility_of,
        if_negative=(other if other.lower > one.lower else one).if_negative,
    )


def _interval(value: object, name: str) -> tuple[float, float]:
    if not isinstance(value, list | tuple) or len(value) != 2:
        raise InputError(f"bounds.{name} must be [lower, upper], not {value!r}. Use inf for an open end.")
    lower, upper = (number(end, f"Each end of bounds.{name}", finite=False) for end in value)
    if lower >= upper:
        raise InputError(f"bounds.{name} must have lower < upper. To hold a parameter, list it under fixed.")
    return lower, upper


def _kind(value: object, name: str) -> str:
    require_known(f"distribution of random.{name}:", kind := text(value, f"random.{name}"), KINDS)
    return kind


def _prior(value: object, name: str) -> Mapping[str, float]:
    if not isinstance(value, Mapping) or value.keys() != {"mean", "sd"}:
        raise InputError(f"priors.{name} must have a mean and an sd, as in {{ mean = -1, sd = 0.5 }}.")
    return FrozenDict(
        mean=number(value["mean"], f"priors.{name}.mean"), sd=positive(value["sd"], f"priors.{name}.sd")
    )
