"""Simulated panels."""

import numpy as np

from qscm_circuits.checks import count, whole
from qscm_circuits.data.panel import Panel
from qscm_circuits.data.schema import PAPER_SCHEMA
from qscm_circuits.errors import InputError
from qscm_circuits.likelihood.evaluator import PanelLike
from qscm_circuits.likelihood.params import Params
from qscm_circuits.models.model import Model
from qscm_circuits.models.qscm import QSCM
from qscm_circuits.spec.paper import PUBLISHED
from qscm_circuits.studies.traffic import PAPER_DRIVERS, Traffic


def simulate(
    source: PanelLike | None = None,
    params: Params = PUBLISHED,
    *,
    model: Model | None = None,
    drivers: int | None = None,
    seed: int = 0,
) -> Panel:
    """Make a panel whose actions are drawn from a model: by default Q-SCM at the published estimates.

    Parameters
    ----------
    source
        A panel, DataFrame or file from which to resample drivers, with replacement and with all their
        episodes. Without one, the traffic is simulated too.
    params
        The true parameters by name, a fit, or the JSON file of either.
    model
        The :class:`Model` that draws the actions.
    drivers
        How many. By default as many as ``source`` has, or the paper's 9,610.
    seed
        The same seed gives the same panel.

    Returns
    -------
    Panel
        Labelled simulated.

    Examples
    --------
    >>> import qscm_circuits as qc
    >>> qc.simulate()
    <Panel simulated: 9,610 simulated drivers, 85,754 rows>
    """
    model, rng = model or QSCM(), np.random.default_rng(whole(seed, "The seed", least=0))
    if drivers is not None:
        count(drivers, "drivers")
    if source is not None:
        panel = model.read_panel(source)
        panel = panel.take_people(rng.integers(panel.n_people, size=drivers or panel.n_people), renumber=True)
    elif extra := {c.name for c in model.spec.schema.columns} - {c.name for c in PAPER_SCHEMA.columns}:
        raise InputError(
            f"Simulated traffic has no {', '.join(sorted(extra))}. Give a panel to resample drivers from."
        )
    else:
        panel = Traffic().draw(drivers or PAPER_DRIVERS, rng)
    return model.simulate(panel, params, seed=draw_seed(rng))


def draw_seed(rng: np.random.Generator) -> int:
    return int(rng.integers(2**31))
