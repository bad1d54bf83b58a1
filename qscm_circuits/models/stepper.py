"""One driver's state, advanced a sample at a time."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from qscm_circuits.arrays import Complexes, Floats
from qscm_circuits.checks import number
from qscm_circuits.engines.channel import densities
from qscm_circuits.engines.channel.numpy import advance
from qscm_circuits.engines.packing import Packing
from qscm_circuits.engines.qubit import amplitudes
from qscm_circuits.engines.qubit.numpy import one_sample
from qscm_circuits.errors import InputError, require_known
from qscm_circuits.likelihood.block import Block, one_driver_block
from qscm_circuits.likelihood.choice import NO_ACTION, ChoiceLayer, mixed
from qscm_circuits.likelihood.memberships.base import TINY, Membership
from qscm_circuits.likelihood.memberships.open import Open
from qscm_circuits.likelihood.memberships.qubit import Qubit
from qscm_circuits.models.results.states import featured_state
from qscm_circuits.models.samples import checked_cell
from qscm_circuits.spec.gates import DECISION_NAMES
from qscm_circuits.spec.landscape import Values

S = TypeVar("S")
ONE_ROW = Packing(np.ones(1, np.int64))


class Step(NamedTuple):
    """A driver's state after one sample.

    Attributes
    ----------
    alpha, beta
        The amplitudes of the neutral and the defensive state.
    p_defensive
        The squared modulus of ``beta``.
    decisions
        For each cue that can change P(defensive), what control did with its gate.
    probabilities
        Each alternative's. None when only the cues were given.

    Examples
    --------
    >>> import qscm_circuits as qc
    >>> qc.QSCM().stepper().step(mdist=1.0, cttc=None, dev=0.2).decisions
    {'dist': 'accepted', 'cttc': 'accepted'}
    """

    alpha: complex
    beta: complex
    p_defensive: float
    decisions: dict[str, str]
    probabilities: dict[str, float] | None


class SampleBySample(ABC, Generic[S]):
    """What every stepper does: it checks each row, and keeps the last cues and actions."""

    def __init__(
        self, membership: Membership, layer: ChoiceLayer, values: Values, covariates: Mapping[str, float]
    ) -> None:
        spec = membership.spec
        if covariates.keys() != set(spec.initial_covariates):
            raise InputError(
                f"Give this driver's covariates by keyword, and no others: {list(spec.initial_covariates)}."
            )
        self._spec, self._layer, self._values = spec, layer, values
        self._cues, self._always_chooses = membership.cues, membership.filters or not membership.latent
        self._columns = {column.name: column for column in spec.schema.columns}
        given = [number(covariates[name], name) for name in spec.initial_covariates]
        self._covariates = np.reshape(given, (len(given), 1))
        self.reset()

    @abstractmethod
    def _begin(self) -> None: ...

    @abstractmethod
    def _advance(self, strengths: Floats, by_state: Floats | None) -> S:
        """``strengths`` is ``(cues, 1)``. ``by_state`` is what each state would choose, if that is known."""

    def _see(self, action: int) -> None:
        """Let the last step's action change the state."""

    def reset(self) -> None:
        """Begin a new episode."""
        self._begin()
        self._last_row: dict[str, Any] | None = None
        self._past: list[int | None] = [NO_ACTION] * self._layer.lags
        """The latest action first. None where a step's action was not observed."""

    def step(self, **row: float | str | None) -> S:
        """Process one sample, given as ``column=value``, and return the state. None means no such vehicle.

        The cues' columns are needed. With the utilities' columns too, the step has choice probabilities.
        """
        for name in row:
            require_known("column", name, self._columns)
        numbers: dict[str, Any] = {
            name: checked_cell(self._columns[name], value) for name, value in row.items()
        }
        cue_columns = {cue.column for cue in self._cues}
        beyond_cues = numbers.keys() - {cue.column for cue in self._spec.cues}
        with_choices = bool(beyond_cues) or self._layer.columns <= numbers.keys() or self._always_chooses
        if missing := (cue_columns | (self._layer.columns if with_choices else set())) - numbers.keys():
            raise InputError(f"This step lacks {', '.join(sorted(missing))}. Give each by keyword.")

        strengths = np.empty((len(self._cues), 1))
        for position, cue in enumerate(self._cues):
            recent = np.array([(self._last_row or numbers)[cue.column], numbers[cue.column]])
            strengths[position] = cue.strengths(recent, first_rows=np.array([0]))[1]
        result = self._advance(strengths, self._by_state_at(numbers) if with_choices else None)
        self._last_row, self._past = numbers, [None, *self._past][: self._layer.lags]
        return result

    def observe(self, action: str | int) -> None:
        """Say which action the driver took at the last step, by name or code. Lags and filters use it."""
        alternatives = self._spec.alternatives
        positions = {key: j for j, one in enumerate(alternatives) for key in (one.code, one.name)}
        if action not in positions:
            require_known("action", action, [one.name for one in alternatives])
        if self._last_row is None:
            raise InputError("No step has been taken yet, so there is no action to observe. Call step first.")
        taken = self._layer.alternatives[positions[action]]
        if taken.available and not self._last_row.get(taken.available, 1):
            raise InputError(f"{taken.name} was not available at the last step. Observe an action that was.")
        self._see(positions[action])
        self._past[:1] = [positions[action]][: self._layer.lags]

    def _by_state_at(self, numbers: dict[str, Any]) -> Floats:
        if None in self._past:
            raise InputError("This model has lagged actions. After each step, call observe(action).")
        utilities = self._layer.one_rows_utilities(numbers, self._values)
        return self._layer.by_state(utilities, np.array(self._past, int)[:, None], self._values)

    def _chosen(self, by_state: Floats, action: int) -> Floats:
        if not (chosen := by_state[:, action]).any():
            name = self._spec.alternatives[action].name
            raise InputError(f"No state could choose {name} at the last step. Check its attributes.")
        return chosen

    def _probabilities(self, by_state: Floats | None, shares: Floats) -> dict[str, float] | None:
        if by_state is None:
            return None
        chances = mixed(by_state, shares)[:, 0].tolist()
        return {one.name: chance for one, chance in zip(self._spec.alternatives, chances, strict=True)}


class Stepper(SampleBySample[Step]):
    """Holds one driver's state between samples. Make one for each driver with :meth:`QSCM.stepper`.

    Each call of :meth:`step` takes one sample, and returns a :class:`Step`.

    Parameters
    ----------
    qubit, layer, values
        The model's two layers and its parameters, which :meth:`QSCM.stepper` supplies.
    covariates
        This driver's values of the specification's ``initial_covariates``.

    Examples
    --------
    >>> import qscm_circuits as qc
    >>> driver = qc.QSCM().stepper(qc.PUBLISHED)
    >>> [round(driver.step(mdist=gap, cttc=None, dev=0.2).p_defensive, 2) for gap in (1.0, 1.0, None, None)]
    [0.2, 0.43, 0.16, 0.06]
    """

    def __init__(
        self, qubit: Qubit, layer: ChoiceLayer, values: Values, covariates: Mapping[str, float]
    ) -> None:
        self._qubit = qubit
        super().__init__(qubit, layer, values, covariates)

    def _begin(self) -> None:
        self._baseline = amplitudes.half_angle(self._qubit.initial_angles(self._covariates, self._values))
        self._state: amplitudes.State = self._baseline[0].astype(complex), self._baseline[1].astype(complex)

    def _advance(self, strengths: Floats, by_state: Floats | None) -> Step:
        angles, gates = self._qubit.angles(strengths, self._values), self._spec.gates
        halves, relaxation = amplitudes.half_angle(angles), self._values["relaxation"]
        sample = one_sample(self._state, angles, halves, self._baseline, relaxation, gates)
        (alpha, beta), cues = sample.state, zip(gates.names, gates.axes, sample.gates, strict=True)
        decisions = {name: DECISION_NAMES[gate.decisions[0]] for name, axis, gate in cues if axis == "x"}
        if self._spec.carry_forward:
            self._state = alpha, beta
        p_defensive = float(amplitudes.squared(beta)[0])
        probabilities = self._probabilities(by_state, np.array([[max(1 - p_defensive, 0)], [p_defensive]]))
        return Step(complex(alpha[0]), complex(beta[0]), p_defensive, decisions, probabilities)


class OpenStep(NamedTuple):
    """A driver's state in the open model after one sample, before its action.

    Attributes
    ----------
    density_matrix
        ``(states, states)``
    shares
        Each state's probability, which is that matrix's diagonal.
    p_defensive
        That of the state called defensive, or else of the second.
    probabilities
        Each alternative's. None when only the cues were given.

    Examples
    --------
    >>> import qscm_circuits as qc
    >>> model = qc.OpenQSCM()
    >>> step = model.stepper(dict.fromkeys(model.parameter_names, 0.5)).step(mdist=1.0, cttc=None, dev=0.2)
    >>> step.density_matrix.shape, list(step.shares)
    ((2, 2), ['neutral', 'defensive'])
    """

    density_matrix: Complexes
    shares: dict[str, float]
    p_defensive: float
    probabilities: dict[str, float] | None


class OpenStepper(SampleBySample[OpenStep]):
    """Holds the state between samples. Make one for each driver with :meth:`OpenQSCM.stepper`.

    In the filtered model every step needs the utilities' columns, and :meth:`observe` measures the state.
    An action that is not observed was still taken, so it still costs coherence.

    Parameters
    ----------
    membership, layer, values
        The model's two layers and its parameters, which :meth:`OpenQSCM.stepper` supplies.
    covariates
        This driver's values of the specification's ``initial_covariates``.

    Examples
    --------
    >>> import qscm_circuits as qc
    >>> model = qc.OpenQSCM(filtered=True)
    >>> driver = model.stepper(dict.fromkeys(model.parameter_names, 0.5) | {"d_decel": 3})
    >>> row = dict(mdist=4.0, cttc=None, dev=0.2, front=0, rear=0, d1=0, d2=0, d3=0, o1=1, o2=1, o3=1)
    >>> driver.step(**row).probabilities.keys()
    dict_keys(['decelerate', 'maintain', 'accelerate'])
    >>> driver.observe("decelerate")
    """

    def __init__(
        self, membership: Open, layer: ChoiceLayer, values: Values, covariates: Mapping[str, float]
    ) -> None:
        self._membership = membership
        super().__init__(membership, layer, values, covariates)

    def _block(self, strengths: Floats) -> Block:
        return one_driver_block(ONE_ROW, "numpy", strengths, self._covariates)

    def _begin(self) -> None:
        start, _ = self._membership.start(self._block(np.zeros((len(self._spec.cues), 1))), self._values)
        self._rho = self._choosing = densities.diagonal_matrix(start)
        self._by_state: Floats | None = None

    def _advance(self, strengths: Floats, by_state: Floats | None) -> OpenStep:
        block = replace(self._block(strengths), continued=self._last_row is not None)
        drive = self._membership.drive(block, self._values, None)
        rho = advance(self._rho, drive.turns, drive.angles, drive.transitions, drive.coherence).dephased
        self._rho = self._choosing = rho
        if self._membership.filters and by_state is not None:
            self._rho, self._by_state = densities.measure_unseen(rho, by_state), by_state
        shares = np.clip(densities.populations(rho), 0, 1)
        by_name = dict(zip(self._spec.states, shares[:, 0].tolist(), strict=True))
        featured = by_name[featured_state(self._spec.states)]
        return OpenStep(rho[0].copy(), by_name, featured, self._probabilities(by_state, shares))

    def _see(self, action: int) -> None:
        if self._by_state is not None:
            self._rho = densities.measure(self._choosing, self._chosen(self._by_state, action))


class ClassicalStep(NamedTuple):
    """A driver's state in a classical model after one sample, before its action.

    Attributes
    ----------
    shares
        Each state's probability.
    p_defensive
        That of the state called defensive, or else of the second. It is 0 in a model with one class.
    probabilities
        Each alternative's. None when only the cues were given.

    Examples
    --------
    >>> import qscm_circuits as qc
    >>> model = qc.Classical()
    >>> model.stepper(dict.fromkeys(model.parameter_names, 0.0)).step(cttc=2.0)
    ClassicalStep(shares={'neutral': 0.5, 'defensive': 0.5}, p_defensive=0.5, probabilities=None)
    """

    shares: dict[str, float]
    p_defensive: float
    probabilities: dict[str, float] | None


class ClassicalStepper(SampleBySample[ClassicalStep]):
    """Holds what one driver has met and done. Make one for each with :meth:`Classical.stepper`.

    A model that learns from actions needs the utilities' columns at every step, and learns nothing from an
    action that you do not :meth:`observe`. A class that is held per person outlasts :meth:`reset`.

    Parameters
    ----------
    membership, layer, values
        The model's two layers and its parameters, which :meth:`Classical.stepper` supplies.
    covariates
        This driver's values of the specification's ``initial_covariates``.

    Examples
    --------
    >>> import qscm_circuits as qc
    >>> model = qc.Classical(kind="markov")
    >>> driver = model.stepper(dict.fromkeys(model.parameter_names, 0.5))
    >>> round(driver.step(mdist=1.0, cttc=None, dev=0.2).p_defensive, 2)
    0.7
    """

    def __init__(
        self, membership: Membership, layer: ChoiceLayer, values: Values, covariates: Mapping[str, float]
    ) -> None:
        self._membership = membership
        self._strengths, self._evidence = np.empty((len(membership.cues), 0)), np.empty((layer.n_states, 0))
        super().__init__(membership, layer, values, covariates)

    def _begin(self) -> None:
        if not self._membership.per_person:
            self._forget()
        self._by_state: Floats | None = None

    def _forget(self) -> None:
        self._strengths, self._evidence = self._strengths[:, :0], self._evidence[:, :0]

    def _advance(self, strengths: Floats, by_state: Floats | None) -> ClassicalStep:
        """The model itself runs through the rows so far, so every membership has a stepper."""
        membership, self._by_state = self._membership, by_state
        if not membership.memory:
            self._forget()
        self._strengths = np.hstack([self._strengths, strengths])
        self._evidence = np.hstack([self._evidence, np.ones((len(self._evidence), 1))])
        packing = Packing(np.array([self._evidence.shape[1]]))
        covariates = self._covariates if membership.covariates else self._covariates[:0]
        block = one_driver_block(
            packing, "compiled" if membership.memory else "numpy", self._strengths, covariates
        )
        evidence = self._evidence if membership.filters else None
        shares = membership.shares(block, self._values, evidence)[:, -1:]
        by_name = dict(zip(membership.states, shares[:, 0].tolist(), strict=True))
        featured = by_name.get(featured_state(self._spec.states), 0.0)
        return ClassicalStep(by_name, featured, self._probabilities(by_state, shares))

    def _see(self, action: int) -> None:
        if self._membership.filters and self._by_state is not None:
            self._evidence[:, -1:] = np.maximum(self._chosen(self._by_state, action), TINY)
