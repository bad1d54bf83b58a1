"""What a model declares of itself. Help, comparisons and reports read this, and never test its name."""

from typing import ClassVar


class Traits:
    """A model sets its three names, and those of the rest that differ."""

    name: ClassVar[str]
    """As in ``--model``."""
    title: ClassVar[str]
    about: ClassVar[str]
    """One line for help pages."""

    # What it sees, by which a comparison knows the rivals that are like for like.
    latent: ClassVar[bool] = True
    """False when only the first state's utility is used."""
    memory: ClassVar[bool] = False
    """Whether a row's shares depend on earlier rows."""
    filters: ClassVar[bool] = False
    """Whether the shares learn from earlier actions."""
    per_person: ClassVar[bool] = False
    """Whether it runs on through all of a person's episodes, instead of starting again at each."""
    curved: ClassVar[bool] = False
    """Whether the cues pass through their fitted response curves."""
    covariates: ClassVar[bool] = False
    """Whether it uses the specification's ``initial_covariates``."""
    least_lags: ClassVar[int] = 0
    """Lagged actions that it has even when the specification asks for fewer."""

    # What its circuits carry.
    quantum: ClassVar[bool] = False
    """Whether it has any."""
    mixed: ClassVar[bool] = False
    """Whether that is a density matrix, and not amplitudes."""

    # How it is fitted.
    penalty: ClassVar[float] = 0.0
    """The default weight of the L2 penalty."""
    nests: ClassVar[str | None] = None
    """A model that this one becomes when the parameters that only it has are at their defaults."""
    settings: ClassVar[tuple[str, ...]] = ()
    """Which it obeys of the settings that are not for every model. A cue's begin with ``cue.``."""
