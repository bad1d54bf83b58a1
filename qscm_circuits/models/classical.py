"""The classical rivals."""

import inspect

from qscm_circuits.errors import require_known
from qscm_circuits.likelihood.memberships.registry import memberships
from qscm_circuits.likelihood.params import Params
from qscm_circuits.likelihood.settings import SpecLike
from qscm_circuits.models.model import Model
from qscm_circuits.models.stepper import ClassicalStepper


class Classical(Model):
    """A rival with Q-SCM's choice logits and no qubit. Its methods are those of :class:`Model`.

    Parameters
    ----------
    spec
        A :class:`Spec` or its TOML file. By default, the paper's.
    kind
        How drivers fall into the latent states:

        {kinds}

    Examples
    --------
    >>> import qscm_circuits as qc
    >>> qc.Classical()
    <Classical latent class: 11 parameters>
    >>> qc.Classical(kind="lagged-logit").parameter_names[5:7]
    ('lag1_decelerate_to_decelerate', 'lag1_decelerate_to_accelerate')
    """

    def __init__(self, spec: SpecLike = None, *, kind: str = "classical") -> None:
        kinds = {name: one for name, one in memberships().items() if not one.quantum}
        require_known("classical model", kind, kinds)
        super().__init__(kinds[kind], spec)

    def stepper(self, params: Params, **covariates: float) -> ClassicalStepper:
        """One driver's state, to advance sample by sample inside a simulator.

        ``covariates`` are this driver's values of the specification's ``initial_covariates``, by keyword.
        """
        values = self.evaluator.one_persons(params)
        return ClassicalStepper(self.membership, self.evaluator.layer, values, covariates)


Classical.__doc__ = Classical.__doc__ and inspect.cleandoc(Classical.__doc__).replace(
    "{kinds}",
    "\n    ".join(f'- ``"{name}"``: {one.about}.' for name, one in memberships().items() if not one.quantum),
)
