"""The same checks through files, as R, MATLAB and Julia save them."""

import csv

import numpy as np
import pandas as pd
import pytest

import qscm_circuits as qc
from tests.models.verification.versions import scalars, slipped

pytestmark = pytest.mark.usefixtures("circuits_run_once")
AMPLITUDES = ["alpha_re", "alpha_im", "beta_re", "beta_im"]


def said(printed):
    return " ".join((printed.out + printed.err).split())


def with_states(table, states):
    states = np.concatenate(states).astype(complex)
    return table.assign(
        p_defensive=abs(states[:, 1]) ** 2, **dict(zip(AMPLITUDES, states.view(float).T, strict=True))
    )


@pytest.fixture
def answered(qscm):
    qscm("verify --write-cases cases.csv")
    cases = pd.read_csv("cases.csv")
    assert list(cases) == ["case", "t", "theta_0", "relaxation", "angle_dist", "angle_cttc", "angle_dev"]

    def answer(version=scalars):
        drivers = [one.to_numpy() for _, one in cases.groupby("case")]
        return with_states(cases, [version(one[:, 4:], *one[0, 2:4]) for one in drivers])

    return answer


@pytest.mark.parametrize(
    ("save", "tolerance"),
    [
        (lambda table: table.to_csv("a.csv", index=False), "1e-06"),
        (lambda table: table.to_csv("a.csv", float_format="%.15g", quoting=csv.QUOTE_NONNUMERIC), "1e-06"),
        (lambda table: table.to_csv("a.csv", sep=";", decimal=",", index=False), "1e-06"),
        (lambda table: table.drop(columns=AMPLITUDES).to_csv("a.csv", float_format="%.5g"), "6e-06"),
        (lambda table: table.drop(columns="p_defensive").to_csv("a.csv", float_format="%.4f"), "7.2e-05"),
        (
            lambda table: table[["t", "case", "p_defensive"]][::-1].to_csv("a.csv", float_format="%.3e"),
            "5.1e-05",
        ),
        (lambda table: table.assign(p_defensive=table["p_defensive"].round(4)).to_csv("a.csv"), "7.2e-05"),
    ],
)
def test_right_answers_pass_and_wrong_ones_fail_however_they_are_saved(qscm, answered, save, tolerance):
    save(answered())
    assert f"to within {tolerance} " in said(qscm("verify --answers a.csv"))
    save(answered(slipped("RZ as a phase shift")))
    assert "The rule to mend first: The global phase" in said(qscm("verify --answers a.csv", 1))


def test_a_wrong_probability_beside_right_amplitudes_fails(qscm, answered):
    (table := answered()).assign(p_defensive=1 - table["p_defensive"]).to_csv("a.csv")
    assert "its P(defensive) is 0.88" in said(qscm("verify --answers a.csv", 1))


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda table: table.drop(index=40), "has no row for case"),
        (lambda table: table.head(0), "no rows"),
        (lambda table: table.assign(t=table["t"] + 1), "has no row for case 1 at t = 0"),
        (lambda table: pd.concat([table, table.head(1)]), "comes twice"),
        (lambda table: pd.concat([table, table.head(1).assign(case=999)]), "is not in that case"),
        (lambda table: table.assign(relaxation=0.3), "is not that case's value"),
        (
            lambda table: table.drop(columns=["p_defensive", "beta_im"]),
            "needs the column p_defensive, or all",
        ),
        (lambda table: table.assign(p_defensive=table["p_defensive"] + 0j), "p_defensive"),
        (lambda table: table.drop(columns=AMPLITUDES).round(2), "only 2 decimals"),
        (lambda table: table[["case", "t", "p_defensive"]].round(1), "only 1 decimal,"),
        (lambda table: table.assign(p_defensive=np.nan), "p_defensive is empty"),
    ],
)
def test_an_unusable_table_never_agrees(qscm, answered, spoil, message):
    spoil(answered()).to_csv("a.csv", index=False)
    printed = qscm("verify --answers a.csv", 2)
    assert message in said(printed) and "agrees" not in printed.out


def test_an_empty_answer_fails_and_a_tolerance_can_be_given(qscm, answered):
    table = answered().drop(columns=AMPLITUDES)
    table.assign(p_defensive=table["p_defensive"].mask(table["case"] == 2)).to_csv("a.csv")
    assert "gives NaN" in said(qscm("verify --answers a.csv", 1))
    table.assign(p_defensive=table["p_defensive"] + 1e-4).to_csv("a.csv")
    qscm("verify --answers a.csv", 1)
    assert "The answers have" not in qscm("verify --answers a.csv --tolerance 2e-4").out


@pytest.mark.parametrize(
    "line",
    [
        "simulated --write-cases c.csv",
        "--write-cases c.csv --answers a.csv",
        "--write-cases c.csv --model open",
        "--answers a.csv --drivers 3",
        "--answers a.csv --engine numpy",
        "--tolerance 1e-3",
    ],
)
def test_an_option_that_would_be_ignored_is_refused(qscm, answered, line):
    answered().to_csv("a.csv")
    qscm(f"verify {line}", 2)


@pytest.fixture
def pipeline(qscm):
    """The paper's encodings and response curves, written out, in front of a version of the recursion."""
    qc.write_panel(panel := qc.simulate(drivers=12, seed=1), "panel.csv")

    def answer(version=scalars, inverse=lambda x: 1 / (1 + x), theta_0=qc.PUBLISHED["theta_0"]):
        table, values = panel.to_frame(), qc.PUBLISHED
        strengths = {"dist": inverse(table["mdist"]), "cttc": inverse(table["cttc"]), "dev": table["dev"]}
        angles = pd.DataFrame(
            {cue: values[f"theta_max_{cue}"] * s / (values[f"k_{cue}"] + s) for cue, s in strengths.items()}
        ).fillna(0)
        drivers = [one.to_numpy() for _, one in angles.groupby(table["driver"])]
        states = [version(one, theta_0, values["relaxation"]) for one in drivers]
        with_states(table[["driver", "t"]], states).drop(columns=AMPLITUDES).to_csv("a.csv", index=False)

    return answer


def test_a_whole_pipeline_is_checked_from_its_encodings_on(qscm, pipeline):
    pipeline()
    right = said(qscm("verify panel.csv --answers a.csv"))
    assert "agrees" in right and "simulated" in right and "first differ" not in right and "tie" not in right
    qscm("verify panel.csv --answers a.csv --drivers 3")

    frame = qc.read_panel("panel.csv").to_frame()
    first = frame[frame["mdist"] > 12].iloc[0]
    pipeline(inverse=lambda x: 1 / (1 + x.mask((x > 12) & (x.name == "mdist"))))
    wrong = said(qscm("verify panel.csv --answers a.csv", 1))
    assert f"first differ at driver {first['driver']}, sample t = {first['t']}: its P(defensive)" in wrong
    assert f"mdist = {first['mdist']:g}, so dist has the strength {1 / (1 + first['mdist']):.6g}" in wrong
    assert "agrees" not in wrong

    pd.read_csv("a.csv").query("driver != 5").to_csv("a.csv", index=False)
    assert "no row for driver 5 at t = 0" in said(qscm("verify panel.csv --answers a.csv", 2))


def test_in_a_pipeline_a_refused_tie_is_a_note_and_a_slip_at_one_is_not(qscm, pipeline, tmp_path):
    (tmp_path / "equal.toml").write_text('initial = "hadamard"')
    line = "verify panel.csv --answers a.csv --spec equal.toml"
    pipeline(theta_0=np.pi / 2 + 1e-10)
    assert "refused an RX at an exact tie" in said(qscm(line))
    pipeline(slipped("no relaxation"), theta_0=np.pi / 2 + 1e-10)
    assert "DIFFERS" in said(qscm(line, 1))
