"""The driver explorer in a notebook, with sliders for the parameters."""

import math
import uuid
from functools import partial
from typing import Any

from qscm_circuits.errors import InputError
from qscm_circuits.likelihood.evaluator import PanelLike
from qscm_circuits.likelihood.params import Params
from qscm_circuits.models.predictor import one_person
from qscm_circuits.models.results.caveats import warn_of_other_features
from qscm_circuits.report.inputs import model_for
from qscm_circuits.report.rendering import render
from qscm_circuits.report.selection import Explorable, Selection, is_explorable, select_drivers
from qscm_circuits.report.steps import explorer_data, first_circuit
from qscm_circuits.spec.paper import PUBLISHED
from qscm_circuits.spec.parameter import Parameter

MAX_STEPS = 350
"""Few enough gates to keep a saved notebook small, and a slider quick."""


def explorer(
    panel: PanelLike,
    params: Params = PUBLISHED,
    *,
    model: Explorable | None = None,
    drivers: object = (),
    max_samples: int = 30,
    sliders: bool = True,
) -> "Explorer":
    """Step through drivers' gates in a notebook. Leave the result as a cell's last line to see it.

    Moving a slider traces the circuits again, and keeps the driver, gate and view. In a saved notebook, all
    but the sliders still works.

    Parameters
    ----------
    panel
        A panel, DataFrame or file.
    params
        A fit, or parameters by name, at which the sliders start.
    model
        Q-SCM, or an open model of two states. By default the fit's own, or else the paper's Q-SCM.
    drivers
        The ids of drivers to include. Notable ones and the first ones fill any room that is left.
    max_samples
        How many samples of each driver to show.
    sliders
        Whether each free parameter has a slider. They need the package ipywidgets.

    Returns
    -------
    Explorer
        It displays itself, and has the current parameters.

    Examples
    --------
    >>> import qscm_circuits as qc
    >>> from qscm_circuits.report import explorer
    >>> view = explorer(qc.simulate(drivers=5), drivers=[3])
    >>> view.sliders["relaxation"].value = 0.1
    >>> view.params["relaxation"]
    0.1
    """
    chosen, values = one_person(model_for(params, model), params)
    if not is_explorable(chosen):
        lack = "more states than one qubit holds" if chosen.membership.quantum else "no qubit to explore"
        raise InputError(f"This {chosen.name} model has {lack}. Give Q-SCM, or an open model of two states.")
    panel = chosen.evaluator.read_to_predict(panel)
    warn_of_other_features(params, panel, stacklevel=2)
    selection = select_drivers(
        panel, chosen, values, named=drivers, max_samples=max_samples, max_steps=MAX_STEPS
    )
    return Explorer(selection, chosen, values, sliders=sliders)


class Explorer:
    """The driver explorer in a notebook. Make one with :func:`explorer`.

    Parameters
    ----------
    selection, model, values
        The drivers to show, the model and its parameters, which :func:`explorer` supplies.
    sliders
        Whether to make sliders. The attribute of this name then holds each, by its parameter's name.

    Examples
    --------
    >>> import qscm_circuits as qc
    >>> from qscm_circuits.report import explorer
    >>> explorer(qc.simulate(drivers=2), sliders=False).params["relaxation"]
    0.4415
    """

    def __init__(
        self, selection: Selection, model: Explorable, values: dict[str, float], *, sliders: bool
    ) -> None:
        self._selection, self._model, self._values = selection, model, values
        self._key, self._displayed = f"qscm-{uuid.uuid4().hex}", False
        self.sliders: dict[str, Any] = {}
        """The ipywidgets slider of each free parameter."""
        self._controls = self._make_controls() if sliders else None

    def __repr__(self) -> str:
        return f"<Explorer of {self._selection.panel.description}>"

    @property
    def params(self) -> dict[str, float]:
        """The parameters, as the sliders now have them."""
        return dict(self._values)

    def _repr_html_(self) -> str:
        selection, model, values = self._selection, self._model, self._values
        data = explorer_data(selection, model, values) | {"memory": self._key}
        frame = render(
            "frame.html",
            explorer=data,
            note=f"{selection.note} The list's remarks hold at the starting parameters.",
        )
        return render("cell.html", frame=frame, circuit=first_circuit(selection.panel, model, values))

    def _ipython_display_(self) -> None:
        from IPython.display import display

        if self._controls is not None:
            notice = {"text/plain": "Sliders for the parameters appear here when the notebook runs."}
            display(self._controls._repr_mimebundle_() | notice, raw=True)
        # An output of its own, not part of the widget, so that a saved notebook keeps it.
        display(self._bundle(), raw=True, display_id=self._key)
        self._displayed = True

    def _bundle(self) -> dict[str, str]:
        return {"text/html": self._repr_html_(), "text/plain": repr(self)}

    def _make_controls(self) -> Any:
        try:
            import ipywidgets as widgets
        except ImportError as error:
            raise ImportError(
                "The sliders need ipywidgets: pip install ipywidgets. Or pass sliders=False."
            ) from error

        spec, groups = self._model.spec, dict[bool, list[Any]]({True: [], False: []})
        for parameter in self._model.evaluator.parameters.values():
            if parameter.name not in spec.fixed:
                slider = self.sliders[parameter.name] = _slider(parameter, self._values[parameter.name])
                slider.observe(partial(self._move, parameter.name), names="value")
                groups[parameter.name not in self._model.evaluator.layer.names].append(slider)
        self._problem = widgets.Label()
        qubit, choices = (widgets.Box(group, layout={"flex_flow": "row wrap"}) for group in groups.values())
        return widgets.VBox(
            [qubit, widgets.Accordion([choices], titles=["Choice coefficients"]), self._problem]
        )

    def _move(self, name: str, change: Any) -> None:
        from IPython.display import update_display

        self._values[name], self._problem.value = change.new, ""
        try:
            if self._displayed:
                update_display(self._bundle(), raw=True, display_id=self._key)
        except InputError as error:  # A notebook would hide an error raised in a callback.
            self._problem.value = f"Not updated. {error}"


def _slider(parameter: Parameter, value: float) -> Any:
    import ipywidgets as widgets

    reach = 2 * (parameter.typical[1] - parameter.typical[0])
    low = min(parameter.lower, value) if math.isfinite(parameter.lower) else value - reach
    high = max(parameter.upper, value) if math.isfinite(parameter.upper) else value + reach
    shared = {
        "value": value,
        "description": parameter.name,
        "continuous_update": False,
        "readout_format": ".3g",
        "style": {"description_width": "9em"},
        "layout": {"width": "24em"},
    }
    if parameter.log_scale:
        return widgets.FloatLogSlider(min=math.log10(low), max=math.log10(high), step=0.01, **shared)
    return widgets.FloatSlider(min=low, max=high, step=0.01, **shared)
