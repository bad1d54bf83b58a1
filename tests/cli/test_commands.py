import io
import json
import re
import shlex
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import qscm_circuits as qc
from qscm_circuits.cli import COMMANDS, app, main
from qscm_circuits.display import text_before_warnings


@pytest.mark.slow
def test_run_writes_everything_and_report_rebuilds_the_page(qscm, tmp_path):
    qscm("simulate --drivers 150 --out panel.csv")
    printed = qscm("run panel.csv --out results --starts 4")
    for expected in (
        "In-sample fit on simulated data",
        "theta_max_dev",
        "gamma_1",
        "Mean P(defensive)",
        "agrees",
    ):
        assert expected in printed.out
    results = tmp_path / "results"
    assert {"panel.csv", "qscm.json", "classical.json", "states.csv", "report.html"} <= {
        p.name for p in results.iterdir()
    }
    fit, states = qc.load_fit(results / "qscm.json"), pd.read_csv(results / "states.csv")
    np.testing.assert_allclose(
        states["p_defensive"], fit.predict(results / "panel.csv")["p_defensive"], atol=1e-14
    )
    assert states["simulated"].all() and fit.options["penalty"] == 0.1
    assert not qc.load_fit(results / "classical.json").penalised

    (results / "report.html").unlink()
    qscm("report results")
    assert f"{fit.params['relaxation']:.4f}" in (results / "report.html").read_text()
    qscm("simulate --drivers 150 --seed 1 --out other.csv")
    assert "Give the same panel" in qscm("report other.csv results/qscm.json", 2).err


def tracks():
    time, rng = np.arange(0, 20, 0.1), np.random.default_rng(0)
    cars = [
        pd.DataFrame(
            {
                "car": n,
                "s": time,
                "east": 8 * time + 12 * n + 2 * np.sin(time / 2 + n),
                "north": rng.normal(0, 0.3),
            }
        )
        for n in range(8)
    ]
    return pd.concat(cars)


def test_prepare_and_run_take_a_table_of_tracks(qscm, tmp_path):
    tracks().to_csv("tracks.csv", index=False)
    columns = "--columns id=car,time=s,x=east,y=north"
    printed = qscm(f"prepare tracks.csv {columns} --out panel.csv --plot routes.png --radius 15")
    assert "8 episodes" in printed.out and "Warning:" in printed.err
    assert (tmp_path / "routes.png").read_bytes().startswith(b"\x89PNG")
    assert qc.read_panel("panel.csv").provenance["options"]["radius"] == 15
    qscm(f"run tracks.csv {columns} --radius 15 --starts 2")
    assert qc.read_panel("qscm-out/panel.csv").digest == qc.read_panel("panel.csv").digest


BAD_PANELS = {
    "missing column": (lambda frame: frame.drop(columns="dev"), "no column 'dev'"),
    "negative distance": (
        lambda frame: frame.assign(mdist=frame["mdist"].mask(frame.index == 4, -2.5)),
        "line 6.*mdist",
    ),
    "unknown action": (
        lambda frame: frame.assign(action=frame["action"].mask(frame.index == 4, 7)),
        "line 6.*action",
    ),
    "repeated key": (lambda frame: pd.concat([frame, frame.iloc[[4]]]), "driver"),
    "empty file": (lambda frame: None, "empty"),
}


@pytest.mark.parametrize(
    "command", ["run", "fit", "states", "verify", "circuit", "compare", "recover", "simulate"]
)
@pytest.mark.parametrize("fault", BAD_PANELS)
def test_a_bad_panel_gets_one_message_and_exit_2(qscm, frame, tmp_path, command, fault):
    change, message = BAD_PANELS[fault]
    bad = change(frame)
    (tmp_path / "bad.csv").write_text("" if bad is None else bad.to_csv(index=False))
    printed = qscm(f"{command} bad.csv", 2)
    assert printed.out == "" and re.fullmatch(rf"Error: bad\.csv.*{message}.*\n", printed.err)
    assert [path.name for path in tmp_path.iterdir()] == ["bad.csv"]


def test_shuffled_rows_give_the_same_files(qscm, frame, tmp_path):
    results = []
    for rows in (frame, frame.sample(frac=1, random_state=0)):
        rows.to_csv("panel.csv", index=False)
        qscm("fit panel.csv --starts 2 --out fit.json")
        qscm("states panel.csv --params fit.json --out states.csv")
        results.append([(tmp_path / name).read_text() for name in ("fit.json", "states.csv")])
    assert results[0] == results[1]


def test_states_needs_no_actions_and_takes_plain_json(qscm, frame, vectors, expected, tmp_path):
    frame.drop(columns="action").to_csv("panel.csv", index=False)
    (tmp_path / "params.json").write_text(json.dumps(expected["strong_cues"]["params"]))
    qscm("states panel.csv --params params.json --engine default.qubit --out states.csv")
    reference = pd.read_csv(vectors / "strong_cues.csv")
    pd.testing.assert_frame_equal(pd.read_csv("states.csv")[reference.columns], reference, atol=1e-12)


def test_fit_options_reach_the_fit(qscm, tmp_path):
    qscm("simulate --drivers 100 --out panel.csv")
    printed = qscm(
        "fit panel.csv --model classical --fix gamma_1=0,d_int=0.3 --start n_decel=0.4 --method local "
        "--penalty 0.5 "
        "--bootstrap 3 --jobs 1 --export table.tex --out fit.json"
    )
    fit = qc.load_fit("fit.json")
    assert (len(fit.free), len(fit.bootstrap), fit.options["start"]) == (9, 3, {"n_decel": 0.4})
    assert printed.out.strip() == text_before_warnings(fit.tables()) and fit.warnings
    assert all(printed.err.count(warning) == 1 for warning in fit.warnings) and "Warning" not in printed.out
    assert (tmp_path / "table.tex").read_text() == fit.to_latex()
    qscm("states panel.csv --params fit.json")
    assert "alpha_re" not in pd.read_csv("states.csv")
    assert "has no circuits" in qscm("verify --params fit.json", 2).err


def test_a_study_resumes_by_default(qscm):
    qscm("simulate --drivers 60 --out panel.csv")
    first, again = (
        qscm("compare panel.csv --models logit,classical --folds 2 --jobs 1 --export table.csv")
        for _ in range(2)
    )
    assert "Verdict:" in first.out and first.out == again.out
    assert "Resuming" not in first.err and "Resuming" in again.err
    assert set(pd.read_csv("table.csv")["model"]) == {"logit", "classical"}


def test_circuit_draws_traces_runs_and_exports(qscm, frame, vectors, tmp_path):
    frame.to_csv("panel.csv", index=False)
    printed = qscm("circuit panel.csv --driver 2 --trace --out trace.csv")
    assert "redirected" in printed.out and "classical" in printed.out and "bloch_z" in printed.out
    reference = pd.read_csv(vectors / "published.csv").query("driver == 2")["p_defensive"]
    np.testing.assert_allclose(
        pd.read_csv("trace.csv").query("step == 'relaxation'")["p_defensive"], reference, atol=1e-12
    )

    printed = qscm(
        "circuit panel.csv --driver 2 --form postselected --samples 2 --engine default.qubit --out two.qasm"
    )
    assert f"P(defensive) = {reference.iloc[1]:.6f}" in printed.out
    assert (tmp_path / "two.qasm").read_text().count("OPENQASM 2.0;") == 1
    assert "95% interval" in qscm("circuit --shots 50 --out picture.svg").out
    assert "<svg" in (tmp_path / "picture.svg").read_text()


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("fit nowhere.csv", "nowhere.csv"),
        ("fit panel.csv --modle logit", "--model"),
        ("fit panel.csv --model markof", "Did you mean 'markov'"),
        ("fit panel.csv --penalty=-1", "0 or more"),
        ("fit panel.csv --penalty nan", "must be a number"),
        ("fit panel.csv --seed x", "--seed"),
        ("fit panel.csv --fix theta_0=low", "not a number"),
        ("fit panel.csv --spec nowhere.toml", "nowhere.toml"),
        ("fit panel.csv --out panel.csv/fit.json", "is a file"),
        ("fit panel.csv --engine lightning.qubit --diff-method backprop", "What works"),
        ("fit panel.csv --diff-method backprop", "is for circuits"),
        ("states panel.csv --out panel.csv", "would be lost"),
        ("states panel.csv --params panel.csv", "not valid JSON"),
        ("states panel.csv --engine default.mixed", "cannot carry the state"),
        ("states panel.csv --model classical", "gamma_1"),
        ("run panel.csv --radius 5", "do not apply"),
        ("run panel.csv --engine numpy", "Name a device"),
        ("run panel.csv --out panel.csv", "is a file"),
        ("prepare panel.csv --out other.csv", "panel.csv"),
        ("circuit panel.csv --driver 99", "no driver '99'"),
        ("circuit panel.csv --out picture.gif", ".png"),
        ("simulate --drivers 0", "from 1 to"),
        ("recover --replicates 0", "from 1 to"),
        ("compare panel.csv --folds 50", "too few people"),
        ("report panel.csv", "saved fits"),
        ("fitt", "fit"),
    ],
)
def test_bad_arguments_get_one_message_and_exit_2(qscm, frame, line, message):
    frame.to_csv("panel.csv", index=False)
    printed = qscm(line, 2)
    assert printed.out == "" and message in printed.err and printed.err.count("Error: ") == 1


@pytest.mark.parametrize("command", [command.__name__ for command in COMMANDS])
def test_each_commands_help_has_an_example_that_parses(qscm, monkeypatch, command):
    monkeypatch.setenv("COLUMNS", "200")
    (example,) = re.findall(r"Example: qscm (.*)", qscm(f"{command} --help").out)
    assert app.parse_args(shlex.split(example), exit_on_error=False)[0].__name__ == command


def test_help_imports_nothing_heavy():
    script = "import sys; from qscm_circuits.cli import main; main(['run', '--help']); print(*sys.modules)"
    modules = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, encoding="utf-8", check=True
    ).stdout.split()
    assert "cyclopts" in modules and not {"numpy", "pandas", "pennylane", "numba", "matplotlib"} & set(
        modules
    )


def test_a_narrow_code_page_does_not_crash_a_drawing(monkeypatch):
    monkeypatch.setattr(sys, "stdout", stream := io.TextIOWrapper(io.BytesIO(), encoding="ascii"))
    assert main(["circuit"]) == 0 and b"RY(0.06)" in stream.buffer.getvalue()


@pytest.mark.slow
def test_any_specification_verifies_without_parameters(qscm, tmp_path):
    (tmp_path / "mine.toml").write_text(
        '[[cues]]\ncolumn = "front"\nresponse = "linear"\n[utility.defensive]\nb = { maintain = "d2" }'
    )
    assert qscm("verify --spec mine.toml --drivers 20").out.count("agrees") == 2


def test_actions_are_needed_to_fit_but_not_to_read(qscm, frame):
    frame.drop(columns="action").to_csv("panel.csv", index=False)
    panel = qc.read_panel("panel.csv")
    assert len(qc.QSCM().states(panel)) == len(frame)
    for call in (qc.QSCM().fit, qc.QSCM().log_likelihood, qc.QSCM().scores, qc.compare):
        with pytest.raises(qc.InputError, match=r"panel\.csv has no column 'action'"):
            call(panel)
    assert "no column 'action'" in qscm("fit panel.csv", 2).err
