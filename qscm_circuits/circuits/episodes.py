"""What one driver's episode offers under either model."""

from collections.abc import Hashable
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Self

from qscm_circuits.checks import number, whole
from qscm_circuits.circuits import drawing
from qscm_circuits.errors import require_known
from qscm_circuits.files import PathLike, replacing

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class BaseEpisode:
    """A dataclass with ``angles`` for each sample, and labels."""

    angles: Any
    driver: Hashable | None
    simulated: bool
    _by_sample: ClassVar[tuple[str, ...]] = ("angles", "t")

    def __len__(self) -> int:
        return len(self.angles)

    def head(self, n: int) -> Self:
        """A new episode of the first ``n`` samples, or of them all if there are fewer."""
        n = whole(n, "The number of samples", least=1)
        return replace(self, **{name: getattr(self, name)[:n] for name in self._by_sample})  # type: ignore[type-var]

    def _layout(self, form: str, n_samples: int) -> tuple[int, list[drawing.Stage], list[str]]:
        """How many of the first ``n_samples`` the form can show, their stages, and notes on them."""
        raise NotImplementedError


def heading(episode: BaseEpisode, form: str | None = None) -> str:
    who = "An episode" if episode.driver is None else f"Driver {episode.driver}"
    text = f"{who}{' (simulated)' * episode.simulated}: {len(episode)} sample{'s' * (len(episode) > 1)}"
    return f"{text}, {form} form" if form else text


def as_text(episode: BaseEpisode, form: str, max_samples: int | None) -> str:
    return drawing.as_text(*_picture(episode, form, max_samples))


def on_axes(episode: BaseEpisode, form: str, max_samples: int | None, ax: "Axes | None") -> "Axes":
    where = import_module("matplotlib.pyplot").figure if ax is None else ax
    return drawing.as_image(*_picture(episode, form, max_samples), where)


def to_file(episode: BaseEpisode, form: str, max_samples: int | None, path: PathLike) -> None:
    from matplotlib.figure import Figure  # Without pyplot, so that it needs no display.

    require_known("image format", Path(path).suffix.lower(), [".png", ".svg", ".pdf"])
    figure: Any = drawing.as_image(*_picture(episode, form, max_samples), Figure).figure
    with replacing(path) as temporary:
        figure.savefig(temporary, dpi=150)


def _picture(
    episode: BaseEpisode, form: str, max_samples: int | None
) -> tuple[list[drawing.Stage], str, list[str]]:
    whole_episode = max_samples is None or number(max_samples, "max_samples", finite=False) >= len(episode)
    n_samples = len(episode) if whole_episode else whole(max_samples, "max_samples", least=1)
    shown, stages, notes = episode._layout(form, n_samples)
    if shown < len(episode):
        notes = [f"Cut short: only the first {shown} of {len(episode)} samples are drawn.", *notes]
    return stages, heading(episode, form), notes
