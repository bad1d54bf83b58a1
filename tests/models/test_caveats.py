"""The warnings when a fit meets other feature options, and when columns would have followed the actions."""

import warnings

import numpy as np
import pytest

import qscm_circuits as qc
from tests.models.choices import SHARED, TRUTH, chosen, fit_at, spec

pytestmark = [
    pytest.mark.filterwarnings("error::qscm_circuits.errors.DataWarning"),
    pytest.mark.may_warn("no interval"),
]
PANEL = qc.simulate(drivers=6)


def prepared(**changes):
    options = {"interval": 1.0, "radius": 20.0} | changes
    return qc.Panel(PANEL.to_frame(), source="site", simulated=True, provenance={"options": options})


FIT = fit_at(qc.QSCM(), qc.PUBLISHED, prepared())
USES = {
    **{
        name: getattr(FIT, name)
        for name in (
            "predict",
            "state_profiles",
            "posterior_states",
            "prediction_table",
            "marginal_effects",
            "check",
        )
    },
    **{
        name: lambda panel, name=name: getattr(FIT.model, name)(panel, FIT)
        for name in ("log_likelihood", "gradient", "scores", "row_log_likelihoods", "simulate", "episode")
    },
    "scenario": lambda panel: FIT.scenario(panel, panel.with_frame(panel.to_frame().eval("dev = 2 * dev"))),
    "changed": lambda panel: FIT.scenario(PANEL.to_frame().eval("dev = 2 * dev"), panel),
    "explorer": lambda panel: qc.report.explorer(panel, FIT, sliders=False),
}


@pytest.mark.parametrize("use", USES)
def test_other_feature_options_warn_once_and_only_then(use):
    with pytest.warns(
        qc.DataWarning, match=r"with interval = 1\.0, but site with interval = 0\.5\."
    ) as caught:
        USES[use](prepared(interval=0.5))
    assert sum(one.category is qc.DataWarning for one in caught) == 1
    for panel in (prepared(), prepared(newer_option=1), PANEL):
        USES[use](panel)


def test_any_option_counts_but_an_unknown_one_does_not():
    with pytest.warns(qc.DataWarning, match=r"but site with radius = 9\.0\."):
        FIT.predict(prepared(radius=9.0))
    fit_at(qc.QSCM(), qc.PUBLISHED, PANEL).predict(prepared(interval=0.5))
    qc.QSCM().states(prepared(interval=0.5), FIT.params)


def test_saved_fits_and_commands_warn(qscm):
    model = qc.Classical(kind="logit")
    with warnings.catch_warnings(action="ignore", category=qc.FitWarning):
        model.fit(prepared()).save("fit.json")
    qc.write_panel(prepared(interval=2.0), "slow.csv")
    qc.write_panel(prepared(), "same.csv")
    with pytest.warns(qc.DataWarning, match="interval = 2"):
        model.log_likelihood("slow.csv", "fit.json")
    for command in ("check fit.json {}", "states {} --params fit.json", "simulate {} --params fit.json"):
        assert qscm(command.format("slow.csv")).err.count("interval = 2.0") == 1
        assert "Warning" not in qscm(command.format("same.csv")).err


def with_speed(table):
    """Speed is the sum of the earlier actions, and ``old_cost`` is the last row's cost."""
    steps = table["choice"] - 2 + np.random.default_rng(0).normal(0, 0.5, len(table))
    return table.assign(
        speed=steps.groupby(table["id"]).cumsum() - steps, old_cost=table["cost_b"].shift().fillna(3)
    )


def using(column, **more):
    shared = SHARED | {"slope": {"b": column}}
    return qc.Classical(spec(neutral=shared, defensive=shared, **more), kind="logit")


def test_simulate_says_which_columns_would_have_responded():
    table, values = with_speed(chosen()), TRUTH | {"slope": 0.1}
    with pytest.warns(qc.DataWarning, match="speed follows the previous action.*do not respond"):
        using("speed").simulate(table, values)


def test_simulate_is_silent_where_no_column_in_use_follows_the_actions(small_panel):
    table, values = with_speed(chosen(truth=TRUTH | {"b_cost": -3})), TRUTH | {"slope": 0.1}
    qc.QSCM().simulate(small_panel)
    using("cue", cues=[qc.Cue("speed", "speed", encoding="absolute")]).simulate(
        table, values
    )  # an unused cue
    using("old_cost").simulate(table, values)  # it goes with the last action, but is not caused by it
    using("task").simulate(table, values)
    using("speed").simulate(table.drop(columns="choice"), values)
    using("speed").simulate(table[table["task"] == 3], values)
    for people in range(1, 12):
        using("cue").simulate(chosen(people=people, tasks=4), values)
