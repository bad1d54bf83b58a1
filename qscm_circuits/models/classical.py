"""The classical rivals, and choosing any model by name."""

from qscm_circuits.errors import require_known
from qscm_circuits.models.model import Model, SpecLike
from qscm_circuits.models.qscm import QSCM
from qscm_circuits.spec.parameters import MODELS


class Classical(Model):
    """A rival with Q-SCM's choice layer and no qubit. ``kind`` says how drivers fall into the two classes:

    - ``"classical"``: the paper's logit in the present CTTC;
    - ``"logit"``: they do not, there is only the neutral class;
    - ``"cue-logit"``: a logit in all the present cues;
    - ``"smoothed-logit"``: the same in exponentially smoothed cues;
    - ``"markov"``: a Markov chain with cue-driven transitions;
    - ``"markov-filtered"``: that chain, also learning from past actions, which Q-SCM does not.

    >>> Classical()
    <Classical latent class: 11 parameters>
    """

    def __init__(self, spec: SpecLike = None, *, kind: str = "classical") -> None:
        require_known("classical model", kind, [name for name in MODELS if name != "qscm"])
        super().__init__(kind, spec)


def model_named(name: str, spec: SpecLike = None) -> Model:
    require_known("model", name, MODELS)
    return QSCM(spec) if name == "qscm" else Classical(spec, kind=name)
