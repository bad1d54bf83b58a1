"""Labelled data is read by name, or refused. Probabilities are checked."""

from collections import namedtuple
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pennylane as qml
import pytest
from matplotlib.figure import Figure

import qscm_circuits as qc
from qscm_circuits.circuits import Episode, GateSequence, cue_step, step
from qscm_circuits.errors import InputError
from qscm_circuits.report import plot_bloch
from tests.circuits.reference import EVENTFUL, close, gradient

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
SQUARE = EVENTFUL.head(3)
TABLE = pd.DataFrame(SQUARE.angles, columns=["dist", "cttc", "dev"])
MIXED = TABLE[["cttc", "dev", "dist"]]
library = pytest.importorskip
TABLES = {
    "pandas": lambda: MIXED,
    "the trace": lambda: (
        SQUARE.trace().query("step == 'cue'").pivot(index="t", columns="cue", values=["angle"])
    ),
    "a row for each cue": lambda: MIXED.T,
    "prefixed": lambda: MIXED.add_prefix("angle_"),
    "the paper's columns": lambda: MIXED.rename(columns={"dist": "mdist"}),
    "dict": lambda: MIXED.to_dict("list"),
    "dict of Series": lambda: MIXED.to_dict("series"),
    "records": lambda: MIXED.to_dict("records"),
    "Series": lambda: [row for _, row in MIXED.iterrows()],
    "named tuples": lambda: list(MIXED.itertuples(index=False)),
    "structured": lambda: MIXED.to_records(index=False),
    "polars": lambda: library("polars").DataFrame(MIXED.to_dict("list")),
    "polars records": lambda: library("polars").DataFrame(MIXED.to_dict("list")).to_struct(),
    "arrow": lambda: library("pyarrow").table(MIXED.to_dict("list")),
    "xarray": lambda: library("xarray").DataArray(MIXED),
    "xarray, transposed": lambda: library("xarray").DataArray(MIXED.T),
    "xarray, a cue dimension": lambda: library("xarray").DataArray(SQUARE.angles.T, dims=["cue", "t"]),
    "Dataset": lambda: library("xarray").Dataset.from_dataframe(MIXED),
    "numbered": lambda: pd.DataFrame(SQUARE.angles, index=list("abc"), columns=[2, 3, 4]),
    "numbered polars": lambda: library("polars").DataFrame(SQUARE.angles.copy()),
    "bare xarray": lambda: library("xarray").DataArray(SQUARE.angles),
}


def after(angles, **options):
    return qml.QNode(lambda: (cue_step(angles, 0, **options), qml.state())[1], qml.device("default.qubit"))()


@pytest.mark.parametrize("kind", TABLES)
def test_a_table_of_angles_is_read_by_name(kind):
    angles, plain = TABLES[kind](), partial(after, gates=GateSequence(control="none"), batch_first=True)
    close(Episode(angles=angles).angles, SQUARE.angles)
    close(SQUARE.p_defensive(angles=angles), SQUARE.p_defensive())
    close(step([1, 0], angles, [1, 0], 0.2), step([1, 0], SQUARE.angles, [1, 0], 0.2))
    close(plain(angles), plain(SQUARE.angles))


@pytest.mark.parametrize("kind", [dict, pd.Series, lambda row: namedtuple("Row", row)(**row)])
def test_one_samples_angles_and_states_are_read_by_name(kind):
    angles, neutral = kind({"dev": 0.4, "dist": 2.2, "cttc": 0.0}), kind({"defensive": 0, "neutral": 1})
    close(abs(step(neutral, angles, kind({"beta": 0, "alpha": 1}), 0.0)[1]) ** 2, np.sin(1.1) ** 2)
    close(abs(after(angles, state=neutral)[1]) ** 2, np.sin(1.1) ** 2)


def test_a_gradient_passes_through_a_dictionary(interface):
    def p_defensive(theta):
        return abs(step([1, 0], {"dev": 0.4, "dist": theta, "cttc": 0}, [1, 0], 0)[1]) ** 2

    close(gradient(interface, p_defensive, 0.7)[0], np.sin(0.7) / 2)


@pytest.mark.parametrize(
    "call",
    [
        lambda: Episode(angles=TABLE.set_axis(list("abc"), axis=1)),
        lambda: Episode(angles=TABLE.set_axis([2, 0, 1], axis=1)),
        lambda: Episode(angles=TABLE.set_axis(["dist", "mdist", "dev"], axis=1)),
        lambda: Episode(angles=TABLE.assign(rain=1)),
        lambda: Episode(angles=dict(zip("abc", SQUARE.angles, strict=True))),
        lambda: Episode(angles=TABLE, t={0: 5, 1: 6, 2: 7}),
        lambda: Episode(angles=TABLE, t=TABLE),
        lambda: Episode(angles=TABLE, t=pd.Series([5, 6, 7])[::-1]),
        lambda: SQUARE.p_defensive(angles=TABLE.rename_axis("t")[::-1]),
        lambda: step(pd.Series({"calm": 1, "wary": 0}), [1, 2, 3], [1, 0], 0),
        lambda: step([1, 0], TABLE, [1, 0], pd.Series([0.1, 0.2, 0.3])[::-1]),
        lambda: step([1, 0], {"dist": TABLE.dist[::-1], "cttc": TABLE.cttc, "dev": TABLE.dev}, [1, 0], 0),
        lambda: Episode(angles=[[1, 2]], gates=GateSequence(("a", "b"), pd.Series({"b": "z", "a": "x"}))),
    ],
)
def test_labels_that_do_not_fit_are_refused(call):
    with pytest.raises(InputError, match=r"label|order|keys"):
        call()


def test_the_sphere_reads_states_by_name():
    def drawn(states):
        lines = plot_bloch(states, Figure().subplots()).lines
        return np.nan_to_num(np.vstack([line.get_xydata() for line in lines]))

    close(drawn(pd.Series({"defensive": 0.8, "neutral": 0.6})), drawn([0.6, 0.8]))
    close(drawn(pd.DataFrame({"bloch_z": [0.6], "bloch_x": [0.8], "bloch_y": [0]})), drawn([0.8, 0, 0.6]))
    with pytest.raises(InputError, match="labels of states"):
        drawn(pd.Series({"beta_re": 0.8, "alpha_re": 0.6}))


@pytest.fixture(scope="module")
def episode():
    model = qc.OpenQSCM(filtered=True)
    made = model.episode(qc.simulate(drivers=1), dict.fromkeys(model.parameter_names, 0.5)).head(1)
    choices = [[[0.1, 0.2, 0.7], [0.6, 0.3, 0.1]]]
    return replace(
        made, angles=0 * made.angles, start=[1, 0], transitions=[[[0.9, 0.1], [0.4, 0.6]]], choices=choices
    )


def test_the_open_episode_reads_its_tables_by_name(episode):
    states, turns = list(episode.states), [turn.name for turn in episode.turns]
    labelled = replace(
        episode,
        start={"defensive": 0, "neutral": 1},
        transitions=[pd.DataFrame(episode.transitions[0], states, states).iloc[::-1, ::-1]],
        choices=[pd.DataFrame(episode.choices[0], states, episode.alternatives).iloc[::-1, ::-1].T],
    )
    close(labelled.probabilities(), [0.15, 0.21, 0.64])
    angles = pd.DataFrame([range(5)], columns=turns)
    close(replace(episode, angles=angles[sorted(turns)]).angles, [range(5)])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"transitions": [[[0.9, 0.4], [0.1, 0.6]]]}, r"transitions\[0, 0\] is \[0.9, 0.4\].*transposed\?"),
        ({"transitions": [[[1.1, -0.1], [0.1, 0.6]]]}, "none below 0, and with the sum 1.$"),
        ({"transitions": [[0.9, 0.1], [0.4, 0.6]]}, r"shape is \(2, 2\)"),
        ({"start": [0.5, 0.6]}, r"start is \[0.5, 0.6\]"),
        ({"start": [np.nan, 1]}, r"start\[0\] is nan"),
        ({"start": pd.Series({"a": 1, "b": 0})}, "labels of start"),
        ({"choices": np.ones((1, 2, 3))}, "probabilities of the alternatives"),
        ({"choices": np.full((1, 3, 2), 0.5)}, "2 states by 3 alternatives"),
        ({"angles": [[np.inf] * 5]}, "is inf"),
        ({"lag_effects": np.zeros((1, 2, 2))}, "lag_effects needs"),
        ({"coherence": 1.2}, "at most 1"),
        ({"coherence": -0.2}, "at least 0"),
        ({"actions": [3]}, "from 0 to 2"),
        ({"actions": [-1]}, "from 0 to 2"),
        ({"actions": [0, 1]}, "one for each sample"),
        ({"actions": {0: 1}}, "must be a sequence"),
    ],
)
def test_the_open_episode_refuses_what_is_no_model(episode, changes, message):
    with pytest.raises(InputError, match=message):
        replace(episode, **changes)
