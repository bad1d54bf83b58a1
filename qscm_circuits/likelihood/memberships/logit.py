"""Latent classes that are drawn again at every row, with probabilities that are a logit in the cues."""

from collections.abc import Callable, Sequence

from qscm_circuits.arrays import Floats
from qscm_circuits.likelihood.block import Block
from qscm_circuits.likelihood.memberships.base import Scores
from qscm_circuits.likelihood.memberships.index import IndexMembership
from qscm_circuits.likelihood.memberships.registry import register
from qscm_circuits.spec.cues import Cue
from qscm_circuits.spec.landscape import Values


@register
class CueLogit(IndexMembership):
    name, title = "cue-logit", "Latent class, same cues"
    about = "a class drawn again at every row, by a logit in all the present cues"

    def differentiate(self, block: Block, values: Values) -> tuple[Floats, Callable[[Floats], Scores]]:
        shares, pull_back = self.logits(block, values)
        return shares[0], lambda d_shares: pull_back(d_shares * shares)


@register
class PapersClassical(CueLogit):
    name, title = "classical", "Classical latent class"
    about = "the paper's rival: a class drawn again at every row, by a logit in the present CTTC"
    settings = ("classical_cues",)

    @property
    def cues(self) -> Sequence[Cue]:
        if self.spec.classical_cues is not None:
            return [self.spec.cue(name) for name in self.spec.classical_cues]
        return [cue for cue in self.spec.cues if cue.name == "cttc"] or self.spec.cues

    def term_names(self) -> list[str]:
        """Numbered as in the paper, with the constant last."""
        return [*map(str, range(1, len(self.cues) + 2)), *self.covariate_names()]


@register
class SmoothedLogit(CueLogit):
    name, title = "smoothed-logit", "Latent class, smoothed cues"
    about = "cue-logit in running averages of the cues"
    memory = smoothed = True


@register
class CurvedLogit(SmoothedLogit):
    name, title = "curved-logit", "Latent class, curved cues"
    about = "smoothed-logit with each cue passed through a fitted curve, as in Q-SCM"
    curved = True
