"""A count stands for that many identical people."""

import numpy as np
import pandas as pd
import pytest

import qscm_circuits as qc

COUNTS = [120, 30, 0, 99, 1]
PATTERNS = pd.DataFrame(
    {
        "driver": np.repeat(range(5), 2),
        "t": [0, 1] * 5,
        "x": [0, 1] * 5,
        "action": [1, 1, 1, 2, 2, 1, 2, 2, 2, 1],
        "n": np.repeat(COUNTS, 2),
    }
)
ALL = PATTERNS.iloc[[2 * k + t for k, n in enumerate(COUNTS) for _ in range(n) for t in (0, 1)]].assign(
    driver=np.repeat(range(sum(COUNTS)), 2)
)


def logit(**data):
    utility = {"asc": {"yes": 1}, "b": {"yes": "x"}}
    answers = [qc.Alternative("no", 1), qc.Alternative("yes", 2)]
    spec = qc.Spec(cues=[], alternatives=answers, neutral=utility, defensive=utility, **data)
    return qc.Classical(spec, kind="logit")


def test_everything_is_as_from_one_row_for_each_person():
    counted, listed = logit(count="n").fit(PATTERNS), logit().fit(ALL)
    pd.testing.assert_frame_equal(counted.to_frame(), listed.to_frame())
    assert (counted.bic, counted.n_drivers) == (listed.bic, 250)
    assert counted.parameters["asc"].se == pytest.approx((1 / 150 + 1 / 100) ** 0.5, rel=1e-4)
    # Folds, bootstrap samples and posteriors see no more than this.
    assert counted.data["sha256"] == listed.data["sha256"]


@pytest.mark.parametrize(
    ("data", "table", "people"),
    [
        ({}, PATTERNS, 250),
        ({"driver": None, "time": None}, PATTERNS, 500),
        ({"driver": None, "time": None, "person": "who"}, PATTERNS.rename(columns={"driver": "who"}), 250),
        ({"person": "who"}, PATTERNS.assign(who=PATTERNS["driver"], driver=range(10)), 250),
        ({}, PATTERNS.assign(driver=[f"{k}{part}" for k in range(5) for part in ("", "#2")]), 250),
        ({}, PATTERNS.assign(driver=np.repeat(["a", "a~2", "b", "c", "d"], 2)), 250),
        ({"weight": "w"}, PATTERNS.assign(w=2.0), 250),
        ({"alternative": "of"}, pd.concat([PATTERNS.assign(of="no"), PATTERNS.assign(of="yes")]), 250),
    ],
)
def test_people_are_counted_once_however_often_the_panel_is_read(data, table, people, tmp_path):
    model = logit(count="n", **data)
    panel = model.read_panel(table)
    assert (panel.n_people, len(panel)) == (people, 500)
    qc.write_panel(panel, tmp_path / "panel.csv")
    for again in (tmp_path / "panel.csv", panel.to_frame(), logit(**data).read_panel(table)):
        assert model.read_panel(again).digest == panel.digest


@pytest.mark.parametrize(
    ("counts", "message"),
    [(1.5, "not a whole"), (-1, "negative"), (0, "nobody"), (range(10), "one count"), (1e12, "the limit")],
)
def test_bad_counts_are_refused(counts, message):
    with pytest.raises(qc.InputError, match=message):
        logit(count="n").read_panel(PATTERNS.assign(n=counts))


def test_a_fit_needs_the_column_and_it_has_no_other_use():
    model = logit(count="n")
    with pytest.raises(qc.InputError, match="no column 'n'"):
        model.fit(model.read_panel(PATTERNS.drop(columns="n")))
    for data in ({"count": "x"}, {"count": "n", "weight": "n"}):
        with pytest.raises(qc.InputError, match="another use"):
            logit(**data)
