"""What Q-SCM and its classical rivals have in common."""

from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeAlias, Union
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from qscm_circuits.arrays import Floats
from qscm_circuits.data.panel import Panel
from qscm_circuits.data.read import read_panel
from qscm_circuits.engines.backends import FAST_ENGINES, Backend, EngineLike, backend
from qscm_circuits.errors import InputError
from qscm_circuits.estimation.options import Cluster, Errors, FitOptions, Method, whole
from qscm_circuits.estimation.result import Result
from qscm_circuits.files import PathLike
from qscm_circuits.models.choice import ChoiceLayer
from qscm_circuits.models.design import Design
from qscm_circuits.models.likelihood import MEMBERSHIPS, PanelLikelihood, mixtures
from qscm_circuits.models.mixture import Mixture
from qscm_circuits.models.values import checked_values
from qscm_circuits.spec.documents import read_spec
from qscm_circuits.spec.paper import PUBLISHED
from qscm_circuits.spec.parameters import MODELS, Parameter, model_parameters
from qscm_circuits.spec.specification import Spec

if TYPE_CHECKING:
    from qscm_circuits.models.fit import Fit

PanelLike: TypeAlias = Panel | pd.DataFrame | PathLike
Params: TypeAlias = Union[Mapping[str, float], "pd.Series[float]", Result, PathLike]
"""Numbers by name, a fit, or the JSON file of either."""
SpecLike: TypeAlias = Spec | PathLike | None


def as_spec(spec: SpecLike) -> Spec:
    return Spec() if spec is None else spec if isinstance(spec, Spec) else read_spec(spec)


class Model:
    """A class membership joined to the choice logits.

    Every method takes a panel, a DataFrame or a file. A :class:`Panel` is prepared only once.
    """

    def __init__(self, name: str, spec: SpecLike) -> None:
        self.name, self.spec = name, as_spec(spec)
        self._layer = ChoiceLayer(self.spec, one_class=name == "logit")
        self._designs: WeakKeyDictionary[Panel, dict[bool, Design]] = WeakKeyDictionary()
        self._likelihoods: WeakKeyDictionary[Panel, dict[str, PanelLikelihood]] = WeakKeyDictionary()

    def __repr__(self) -> str:
        return f"<{self.title}: {len(self.parameter_names)} parameters>"

    def __getstate__(self) -> dict[str, Any]:
        return {"name": self.name, "spec": self.spec}

    def __setstate__(self, state: dict[str, Any]) -> None:
        Model.__init__(self, **state)

    @property
    def title(self) -> str:
        return MODELS[self.name]

    @cached_property
    def _parameters(self) -> dict[str, Parameter]:
        return {parameter.name: parameter for parameter in model_parameters(self.spec, self.name)}

    @property
    def parameter_names(self) -> tuple[str, ...]:
        return tuple(self._parameters)

    @property
    def bounds(self) -> pd.DataFrame:
        """Each parameter's ``lower`` and ``upper`` bound."""
        ends = [(one.lower, one.upper) for one in self._parameters.values()]
        return pd.DataFrame(ends, index=self._index, columns=["lower", "upper"], dtype=float)

    def read_panel(self, source: PanelLike, **options: Any) -> Panel:
        """:func:`read_panel`, with the columns that this model's specification needs."""
        return read_panel(source, self.spec.schema, **options)

    def log_likelihood(
        self, panel: PanelLike, params: Params = PUBLISHED, *, engine: EngineLike = "numpy"
    ) -> float:
        """The log-likelihood of the panel's actions, without any penalty."""
        return self._likelihood(panel, engine).value(self._vector(params))

    def gradient(
        self, panel: PanelLike, params: Params = PUBLISHED, *, engine: EngineLike = "numpy"
    ) -> "pd.Series[float]":
        """The log-likelihood's derivative by each parameter, with every control decision held."""
        _, gradient = self._likelihood(panel, engine).gradient(self._vector(params))
        return pd.Series(gradient, index=self._index, name="gradient")

    def scores(
        self, panel: PanelLike, params: Params = PUBLISHED, *, engine: EngineLike = "numpy"
    ) -> pd.DataFrame:
        """Each driver's share of the gradient."""
        panel = self.read_panel(panel, require_action=True)
        likelihood = self._likelihood(panel, engine)
        by_driver = likelihood.scores(self._vector(params))[1].T[np.argsort(likelihood.drivers)]
        return pd.DataFrame(by_driver, index=pd.Index(panel.drivers, name="driver"), columns=self._index)

    def row_log_likelihoods(
        self, panel: PanelLike, params: Params = PUBLISHED, *, engine: EngineLike = "numpy"
    ) -> Floats:
        """The log-probability of each row's action, in the panel's order."""
        part = self._whole(self.read_panel(panel, require_action=True), engine, actions=True)
        return part.membership.packing.unpack(part.row_terms(self._values(params)))

    def states(
        self, panel: PanelLike, params: Params = PUBLISHED, *, engine: EngineLike = "numpy"
    ) -> pd.DataFrame:
        """Per row: the latent state, P(defensive) and the choice probabilities. It needs no actions."""
        panel, values = self.read_panel(panel, require_action=self._sees_actions), self._values(params)
        columns = self._latent_columns(self._whole(panel, engine, actions=self._sees_actions), values)
        probabilities = self._layer.probabilities(panel, values, columns["p_defensive"])
        for alternative, probability in zip(self.spec.alternatives, probabilities, strict=True):
            name = f"p_{alternative.name}"
            columns[f"p_choice_{alternative.name}" if name in columns else name] = probability
        frame = pd.DataFrame({"driver": panel["driver"], "t": panel["t"], **columns})
        return frame.assign(simulated=True) if panel.simulated else frame

    def simulate(self, panel: PanelLike, params: Params = PUBLISHED, *, seed: int = 0) -> Panel:
        """The same panel with its actions drawn from this model, labelled simulated."""
        panel, values = self.read_panel(panel), self._values(params)
        rng = np.random.default_rng(whole(seed, "The seed", least=0))
        membership = self._whole(panel, "numpy", actions=False).membership
        p_defensive = membership.packing.unpack(membership.draw(values, rng))
        cumulative = self._layer.probabilities(panel, values, p_defensive).cumsum(axis=0)
        chosen = (rng.random(len(panel)) * cumulative[-1] >= cumulative[:-1]).sum(axis=0)
        frame = panel.to_frame().drop(columns=["action", "simulated"], errors="ignore")
        frame.insert(
            2, "action", np.array([alternative.code for alternative in self.spec.alternatives])[chosen]
        )
        provenance = {"simulated_actions": {"model": self.name, "seed": int(seed), "parameters": values}}
        return Panel(
            frame, panel.schema, source=panel.source, simulated=True, provenance=panel.provenance | provenance
        )

    def fit(
        self,
        panel: PanelLike,
        *,
        method: Method = "global",
        penalty: float | None = None,
        engine: EngineLike = "compiled",
        seed: int = 0,
        start: Params | None = None,
        fixed: Mapping[str, float] | None = None,
        starts: int | None = None,
        errors: Errors = "within-piece",
        cluster: Cluster = "driver",
        small_sample: bool = False,
    ) -> "Fit":
        """Estimate the parameters, with sandwich errors. Any doubt is a :class:`FitWarning`, kept in the fit.

        ``start`` gives values for some or all parameters: the one start of a local fit, or one more for the
        global search. ``fixed`` holds parameters at values. ``docs/estimation.md`` explains the rest.
        """
        from qscm_circuits.models.fitting import fit_model

        options = FitOptions(
            method=method,
            penalty=penalty,
            seed=seed,
            starts=starts,
            errors=errors,
            cluster=cluster,
            small_sample=small_sample,
        )
        return fit_model(
            self,
            self.read_panel(panel, require_action=True),
            options,
            engine=engine,
            start=start,
            fixed=fixed,
        )

    @property
    def _sees_actions(self) -> bool:
        return MEMBERSHIPS[self.name].sees_actions

    @cached_property
    def _index(self) -> "pd.Index[str]":
        return pd.Index(self.parameter_names)

    def _values(self, params: Params) -> dict[str, float]:
        return checked_values(params, self.spec, self.parameter_names)

    def _vector(self, params: Params) -> Floats:
        return np.array(list(self._values(params).values()))

    def _backend(self, engine: EngineLike) -> Backend:
        chosen = backend(engine)
        if chosen.on_circuits and self.name != "qscm":
            raise InputError(
                f"The {self.name} model has no qubit to run on {chosen.engine.name}. Use compiled or numpy."
            )
        return chosen

    def _design(self, panel: Panel, *, actions: bool) -> Design:
        designs = self._designs.setdefault(panel, {})
        if actions not in designs:
            designs[actions] = Design(self.spec, self.name, self._layer, panel, actions=actions)
        return designs[actions]

    def _likelihood(self, panel: PanelLike, engine: EngineLike) -> PanelLikelihood:
        panel = self.read_panel(panel, require_action=True)
        kept = self._likelihoods.setdefault(panel, {}) if engine in FAST_ENGINES else {}
        if str(engine) not in kept:
            design, chosen = self._design(panel, actions=True), self._backend(engine)
            parameters = tuple(self._parameters.values())
            kept[str(engine)] = PanelLikelihood(design, chosen, mixtures(design, chosen), parameters, {})
        return kept[str(engine)]

    def _whole(self, panel: Panel, engine: EngineLike, *, actions: bool) -> Mixture:
        """The panel as one block."""
        design = self._design(panel, actions=actions)
        return mixtures(design, self._backend(engine), design.blocks(split=False))[0]

    def _latent_columns(self, part: Mixture, values: Mapping[str, float]) -> dict[str, Any]:
        return {"p_defensive": part.membership.packing.unpack(part.p_defensive(values))}
