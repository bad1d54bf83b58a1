"""The open model: Q-SCM's ideas on a density matrix."""

from qscm_circuits.errors import InputError
from qscm_circuits.models.memberships.open import FilteredOpen, Open
from qscm_circuits.models.model import Model
from qscm_circuits.models.settings import SpecLike


class OpenQSCM(Model):
    """This project's own model, not the paper's: cues turn a density matrix, which also jumps and dephases.

    Without rotations it is the ``markov`` model, or ``markov-filtered``. See ``docs/open-model.md``.

    Parameters
    ----------
    spec
        A :class:`Spec` or its TOML file, with two to four states. By default, the paper's cues and utilities.
    filtered
        Whether each action is a measurement, which changes the state.

    Examples
    --------
    >>> OpenQSCM(filtered=True)
    <Open Q-SCM, filtered: 24 parameters>
    >>> OpenQSCM().parameter_names[9:15]
    ('slope_dist', 'slope_cttc', 'slope_dev', 'drift_x', 'drift_z', 'coherence')
    """

    membership: Open

    def __init__(self, spec: SpecLike = None, filtered: bool = False) -> None:
        if not isinstance(filtered, bool):
            raise InputError(f"filtered must be True or False, not {filtered!r}.")
        super().__init__(FilteredOpen if filtered else Open, spec)
