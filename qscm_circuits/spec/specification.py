"""A whole model specification. Its defaults are the paper's."""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal, get_args

from qscm_circuits.data.schema import PAPER_SCHEMA, Column, Schema
from qscm_circuits.errors import InputError, require_known
from qscm_circuits.spec import paper
from qscm_circuits.spec.cues import Cue
from qscm_circuits.spec.frozen import FrozenDict, names, number, require_distinct, text
from qscm_circuits.spec.gates import Control, GateSequence
from qscm_circuits.spec.parameters import check_settings
from qscm_circuits.spec.responses import AbsentFunction, Function, function_name
from qscm_circuits.spec.utilities import Alternative, Utility, checked_utility

Initial = Literal["estimated", "neutral", "hadamard"]


@dataclass(frozen=True, kw_only=True)
class Spec:
    """What Q-SCM and its classical rivals are fitted with. ``docs/specifications.md`` explains each field.

    >>> spec = Spec(control="none", fixed={"relaxation": 0.3}).reorder("dev", "dist")
    >>> spec.gates
    GateSequence(names=('dev', 'dist'), axes=('z', 'x'), control='none')
    """

    cues: Sequence[Cue] = paper.CUES
    """In the order that they act."""
    initial: Initial = "estimated"
    initial_covariates: Sequence[str] = ()
    """Driver-level columns on which the estimated initial angle depends."""
    control: Control = "safeguard"
    carry_forward: bool = True
    """False begins every sample from the baseline state."""

    alternatives: Sequence[Alternative] = paper.ALTERNATIVES
    neutral: Utility = field(default_factory=lambda: paper.NEUTRAL)
    defensive: Utility = field(default_factory=lambda: paper.DEFENSIVE)
    classical_cues: Sequence[str] | None = None
    """What the paper's classical model sees. By default the cue named cttc, or else every cue."""

    bounds: Mapping[str, Sequence[float]] = field(default_factory=dict)
    fixed: Mapping[str, float] = field(default_factory=dict)
    penalised: Sequence[str] | None = None
    """By default, the coefficients that only the defensive state has."""

    driver: str | None = "driver"
    time: str | None = "t"
    action: str = "action"

    def __post_init__(self) -> None:
        self._check_dynamics()
        self._check_choices()
        for key in ("driver", "time", "action"):
            if getattr(self, key) is not None or key == "action":
                text(getattr(self, key), f"The {key} column")
        if self.penalised is not None:
            self._set("penalised", names(self.penalised, "penalised"))
        self._set("fixed", FrozenDict((k, number(v, f"fixed.{k}")) for k, v in self._table("fixed").items()))
        self._set("bounds", FrozenDict((k, _interval(v, k)) for k, v in self._table("bounds").items()))
        check_settings(self)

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
        for state in ("neutral", "defensive"):
            self._set(state, checked_utility(getattr(self, state), state, alternatives))
        if not self.neutral and not self.defensive:
            raise InputError("The utilities have no coefficient. Add some under utility.")

    def replace(self, **changes: Any) -> "Spec":
        """A copy with some fields changed."""
        for name in changes:
            require_known(
                "field of a specification:", name, [field.name for field in dataclasses.fields(self)]
            )
        return dataclasses.replace(self, **changes)

    def cue(self, name: str) -> Cue:
        by_name = {cue.name: cue for cue in self.cues}
        require_known("cue", name, by_name)
        return by_name[name]

    def reorder(self, *cue_names: str) -> "Spec":
        """A copy with only these cues, in this order. Settings of the cues left out go with them."""
        cues = [self.cue(name) for name in cue_names]
        left_out = [cue for cue in self.cues if cue not in cues]
        gone = {name for cue in left_out for name in cue.parameter_names}
        gone |= {f"{prefix}_{cue.name}" for cue in left_out for prefix in ("gamma", "enter", "stay")}
        return self.replace(
            cues=cues,
            classical_cues=self.classical_cues
            and [name for name in self.classical_cues if name in cue_names],
            penalised=self.penalised and [name for name in self.penalised if name not in gone],
            bounds={name: value for name, value in self.bounds.items() if name not in gone},
            fixed={name: value for name, value in self.fixed.items() if name not in gone},
        )

    @property
    def functions(self) -> dict[str, Function]:
        """The user's own encodings and responses, by name."""
        own = [part for cue in self.cues for part in (cue.encoding, cue.response) if callable(part)]
        return {function_name(function): function for function in own}

    @property
    def has_absent_function(self) -> bool:
        return any(isinstance(function, AbsentFunction) for function in self.functions.values())

    @cached_property
    def gates(self) -> GateSequence:
        return GateSequence(tuple(c.name for c in self.cues), tuple(c.axis for c in self.cues), self.control)

    @cached_property
    def schema(self) -> Schema:
        """The columns that a panel needs for this specification."""
        wanted = [cue.schema_column for cue in self.cues] + [Column(name) for name in self.initial_covariates]
        for alternative in self.alternatives:
            attributes = [*self.neutral.values(), *self.defensive.values()]
            terms = [attribute.get(alternative.name) for attribute in attributes]
            optional = alternative.available is not None
            wanted += [Column(term, may_be_missing=optional) for term in terms if isinstance(term, str)]
            wanted += [Column(alternative.available, binary=True)] if alternative.available else []

        alternatives = tuple((alternative.name, alternative.code) for alternative in self.alternatives)
        known = PAPER_SCHEMA.columns if alternatives == PAPER_SCHEMA.alternatives else ()
        used = {column.name for column in wanted}
        columns: dict[str, Column] = {}
        # The paper's columns keep their ranges. Whether they may be empty depends on their use here.
        ranges = [dataclasses.replace(column, may_be_missing=True) for column in known if column.name in used]
        for column in [*ranges, *wanted]:
            columns[column.name] = _stricter(columns.get(column.name, column), column)
        return Schema(tuple(columns.values()), self.driver, self.time, self.action, alternatives)


def _stricter(one: Column, other: Column) -> Column:
    return Column(
        one.name,
        lower=max(one.lower, other.lower),
        upper=min(one.upper, other.upper),
        binary=one.binary or other.binary,
        may_be_missing=one.may_be_missing and other.may_be_missing,
    )


def _interval(value: object, name: str) -> tuple[float, float]:
    if not isinstance(value, list | tuple) or len(value) != 2:
        raise InputError(f"bounds.{name} must be [lower, upper], not {value!r}. Use inf for an open end.")
    lower, upper = (number(end, f"Each end of bounds.{name}", finite=False) for end in value)
    if lower >= upper:
        raise InputError(f"bounds.{name} must have lower < upper. To hold a parameter, list it under fixed.")
    return lower, upper
