"""The report's figures, as images that the page can carry."""

import base64
import html
import io
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from functools import partial
from typing import NamedTuple

from qscm_circuits.data.panel import Panel
from qscm_circuits.display import plural
from qscm_circuits.errors import InputError
from qscm_circuits.files import PathLike, read_text
from qscm_circuits.likelihood.prediction import differing
from qscm_circuits.models.results.check import Check
from qscm_circuits.models.results.fit import Fit
from qscm_circuits.report import checks
from qscm_circuits.report.distributions import plot_defensive_histogram
from qscm_circuits.report.estimates import plot_likelihood_slice, plot_response_curve
from qscm_circuits.report.people import plot_random_parameter
from qscm_circuits.report.rivals import plot_cumulative_difference, plot_held_out
from qscm_circuits.report.routes import plot_routes
from qscm_circuits.studies.comparison import Comparison
from qscm_circuits.trajectories.prepared import Prepared

_MAX_SITES = 4
_WIDE, _NARROW = (5.2, 3.4), (3.7, 2.9)


class Picture(NamedTuple):
    source: str
    """A data URI."""
    caption: str


def fit_pictures(panel: Panel, fits: Mapping[str, Fit], comparison: Comparison | None) -> Iterator[Picture]:
    if len(fits) > 1:
        first, second, *_ = sorted(fits, key=lambda title: -fits[title].log_likelihood)
        yield _picture(
            partial(plot_cumulative_difference, panel, fits[first], fits[second], labels=(first, second)),
            "The lead in log-likelihood, added up row by row. A steady climb is spread over many "
            f"{plural(fits[first].noun)}; a few steps would be outliers.",
        )
    if latent := {title: fit for title, fit in fits.items() if fit.model.membership.latent}:
        yield _picture(
            partial(plot_defensive_histogram, panel, latent),
            "The state's probability over all rows, at the estimates."
            + " States are latent, so two models need not mean the same by one name." * (len(latent) > 1),
        )
    if comparison is not None:
        yield _picture(
            partial(plot_held_out, comparison),
            f"How well each model predicts {plural(next(iter(fits.values())).noun)} that its fit never saw.",
            (6.4, 1.8 + 0.3 * len(comparison.fits)),
        )


def check_pictures(check: Check) -> Iterator[Picture]:
    for draw, caption in checks.parts(check).items():
        yield _picture(partial(draw, check), caption, (3.9, 3.5))


def response_pictures(fit: Fit) -> Iterator[Picture]:
    for cue in fit.model.spec.cues:
        moved = (
            f"P({fit.model.spec.states[1]})" if cue.axis == "x" else "the phase, and so how later cues act"
        )
        caption = f"The angle from {cue.name}. A turn about {cue.axis} can change {moved}."
        yield _picture(partial(plot_response_curve, fit, cue.name), caption, _NARROW)


def people_pictures(panel: Panel, fit: Fit) -> Iterator[Picture]:
    if names := differing(fit.model.evaluator, fit.model.evaluator.values(fit)):
        people = fit.person_values(panel)
        for name in names:
            caption = (
                f"How {name} differs between people. Each one's own estimate is pulled toward the middle."
            )
            yield _picture(partial(plot_random_parameter, fit, name, people=people), caption, _NARROW)


def slice_pictures(panel: Panel, fit: Fit) -> Iterator[Picture]:
    """Along the first and the last of the free parameters that can make the likelihood jump."""
    names = [name for name in fit.free if fit.model.evaluator.parameters[name].jagged]
    for name in dict.fromkeys(names[:1] + names[-1:]):
        caption = f"The log-likelihood near the estimate of {name}, with the other parameters held."
        yield _picture(
            partial(plot_likelihood_slice, panel, fit, name, points=41 if fit.model.evaluator.draws else 161),
            caption,
        )


def route_pictures(prepared: Prepared) -> Iterator[Picture]:
    sites = prepared.sites
    for place, site in enumerate(sites[:_MAX_SITES]):
        caption = f"The cars' tracks at {site}, and the intended paths found from them."
        if len(sites) > _MAX_SITES:
            caption += f" Site {place + 1} of {len(sites)}; plot_routes draws any of them."
        yield _picture(partial(plot_routes, prepared, site=site), caption, (6.0, 5.2), "png")


def kept_route_pictures(report: PathLike, panel: Panel) -> list[Picture]:
    """From an earlier report of this panel, which is all that a run keeps of them. Only maps are PNG."""
    with suppress(InputError):
        if f"hash begins {panel.digest[:12]}." in (page := read_text(report)):
            found = re.findall(r'<img src="(data:image/png;base64,[A-Za-z0-9+/=]+)" alt="([^"]*)">', page)
            return [Picture(source, html.unescape(caption)) for source, caption in found]
    return []


def _picture(
    plot: Callable[..., object], caption: str, size: tuple[float, float] = _WIDE, kind: str = "svg"
) -> Picture:
    from matplotlib import style
    from matplotlib.figure import Figure  # Without pyplot, so that it needs no display.
    from matplotlib.layout_engine import ConstrainedLayoutEngine

    image = io.BytesIO()
    # The page is the same whatever the user's own style, and from one run to the next.
    with style.context(["default", {"svg.hashsalt": "qscm"}]):
        figure = Figure(figsize=size, dpi=140, layout=(layout := ConstrainedLayoutEngine()))
        plot(ax=figure.subplots())
        layout.execute(figure)
        figure.set_layout_engine(None)  # Otherwise saving draws everything twice.
        figure.savefig(image, format=kind, metadata={"Date": None})
    media = "svg+xml" if kind == "svg" else kind
    return Picture(f"data:image/{media};base64,{base64.b64encode(image.getvalue()).decode()}", caption)
