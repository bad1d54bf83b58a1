import json
from pathlib import Path

import pytest

import qscm_circuits as qc
from qscm_circuits.data.schema import PAPER_SCHEMA
from qscm_circuits.spec.documents import spec_from_document, spec_to_document

EXAMPLES = Path(__file__).parents[2] / "docs" / "examples"


def test_the_papers_model_is_one_instance():
    assert qc.read_spec(EXAMPLES / "paper.toml") == qc.Spec()
    assert qc.Spec().schema == PAPER_SCHEMA
    assert qc.QSCM().parameter_names == tuple(qc.PUBLISHED)


def test_the_papers_bounds():
    bounds = {name: tuple(ends) for name, ends in qc.QSCM().bounds.round(4).head(8).iterrows()}
    assert bounds == {
        **dict.fromkeys(["theta_max_dev", "theta_max_dist", "theta_0"], (0, 3.1416)),
        **dict.fromkeys(["k_dev", "k_dist", "k_cttc"], (1e-3, 100)),
        "theta_max_cttc": (0, 2.5),
        "relaxation": (0, 0.99),
    }


@pytest.mark.parametrize("path", sorted(EXAMPLES.glob("*.toml")), ids=lambda path: path.name)
def test_a_specification_survives_json(path):
    spec = qc.read_spec(path)
    assert spec_from_document(json.loads(json.dumps(spec_to_document(spec), allow_nan=False))) == spec


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_file_need_only_say_what_differs(tmp_path, encoding):
    (path := tmp_path / "spec.toml").write_text(
        'control = "none"  # é\r\n[bounds]\r\nn_int = [0, inf]', encoding, newline=""
    )
    assert qc.read_spec(path) == qc.Spec(control="none", bounds={"n_int": (0, float("inf"))})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('contrl = "none"', "Did you mean 'control'"),
        ('control = "safegard"', "Did you mean 'safeguard'"),
        ('initial = "hadamrd"', "Did you mean 'hadamard'"),
        ("control = none", "line 1"),
        ('carry_forward = "no"', "true or false"),
        ('[[cues]]\ncolumn = "dev"\naxs = "z"', "cue 1.*Did you mean 'axis'"),
        ('[[cues]]\ncolumn = "dev"\naxis = "y"', "cue 'dev'.*x, z"),
        ('[[cues]]\ncolumn = "dev"\nencoding = "invers"', "Did you mean 'inverse'"),
        ('[[cues]]\ncolumn = "dev"\nresponse = "os.system"', "Unknown response"),
        ('[[cues]]\ncolumn = "dev"\nscale = 0', "above 0"),
        ('[[cues]]\ncolumn = "dev"\ncontrol = "none"', "Move it above"),
        ('[[cues]]\ncolumn = "dev"\n[[cues]]\ncolumn = "dev"', "'dev' appears twice"),
        ('[cues]\ncolumn = "dev"', r"\[\[cues\]\]"),
        ("[fixed]\nrelaxaton = 0.3", "Did you mean 'relaxation'"),
        ('[fixed]\nrelaxation = "0.3"', "must be a number"),
        ('[fixed]\ncontrol = "none"', "Move it above"),
        ("[fixed]\nrelaxation = 2", "outside its bounds"),
        ("[bounds]\nk_dev = [0, 1]", "above 0"),
        ("[bounds]\nk_dev = [2, 1]", "lower < upper"),
        ("[bounds]\nk_dev = 2", r"\[lower, upper\]"),
        ('penalised = ["d_decl"]', "Did you mean 'd_decel'"),
        ('penalised = "d_decel"', "list of names"),
        ('classical_cues = ["ctc"]', "Did you mean 'cttc'"),
        ('initial = "neutral"\ninitial_covariates = ["age"]', 'initial = "estimated"'),
        ("[utility.neutrall]\nb = { maintain = 1 }", "Did you mean 'neutral'"),
        ("[utility.neutral]\nb = { maintan = 1 }", r"utility\.neutral\.b.*Did you mean 'maintain'"),
        ('[utility.neutral]\nb = "d1"', "by alternative"),
        ("[utility.neutral]\nrelaxation = { maintain = 1 }", "'relaxation' appears twice"),
        ("[utility.shared]\nb = { maintain = 1 }\n[utility.neutral]\nb = { maintain = 1 }", "Keep one"),
        ("[alternatives]\na = 1\nb = 1", "1 appears twice"),
        ("[alternatives]\na = 1", "at least two"),
        ("[alternatives]\na = 1\nb = 2", "no coefficient"),
        ('[data]\ndrivr = "id"', "Did you mean 'driver'"),
        ("# nothing", "says nothing"),
        ("format_version = 2", "Upgrade"),
    ],
)
def test_a_mistake_is_pointed_at(tmp_path, text, message):
    (path := tmp_path / "mine.toml").write_text(text)
    with pytest.raises(qc.InputError, match=rf"mine\.toml.*{message}"):
        qc.read_spec(path)


def test_a_misspelt_column_suggests_the_tables_own(vector_panel):
    with pytest.raises(qc.InputError, match="Did you mean 'mdist'"):
        qc.QSCM(qc.Spec(cues=[qc.Cue("dist", "mdsit")])).states(vector_panel)


def test_leaving_a_cue_out_takes_its_settings_along():
    spec = qc.Spec(fixed={"k_dev": 1, "k_dist": 1}, bounds={"gamma_dev": [0, 1]}).reorder("cttc", "dist")
    assert (spec.gates.names, spec.fixed, spec.bounds) == (("cttc", "dist"), {"k_dist": 1}, {})


@pytest.mark.parametrize("state", ["neutral", "defensive"])
def test_a_utility_that_is_given_twice_is_refused(state):
    one, other = {"a": {"maintain": 1}}, {"b": {"maintain": 1}}
    for make in (qc.Spec, qc.Spec().replace):
        with pytest.raises(qc.InputError, match=f"utility of {state} is given twice"):
            make(**{state: one}, utility={state: other})
    assert qc.Spec(**{state: one}).replace(utility={state: other}).utilities[state] == other
