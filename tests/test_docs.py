"""The manual's examples run, and its links lead somewhere."""

import re
import shutil
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("*/README.md")), *sorted((ROOT / "docs").glob("*.md"))]
# The examples on the other pages need the reader's own files.
RUNNABLE = [
    "checking",
    "circuits",
    "comparison",
    "estimation",
    "open-model",
    "people",
    "report",
    "shots",
    "specifications",
    "training",
    "using",
]

# Those use small panels and short searches, to be quick. The README's example must give no warning at all.
SLOW_AND_SMALL = [
    pytest.mark.slow,
    pytest.mark.may_warn("not settled", "too flat", "The penalty", "identify", "nearly as well", "One class"),
]


@pytest.mark.parametrize(
    "page", ["README.md", *(pytest.param(f"docs/{name}.md", marks=SLOW_AND_SMALL) for name in RUNNABLE)]
)
def test_the_python_examples_run(page, tmp_path, monkeypatch):
    import matplotlib

    matplotlib.use("agg")
    blocks = re.findall(
        r"^```python\n(.*?)^```", (ROOT / page).read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE
    )
    assert blocks
    if "import torch" in blocks[0]:
        pytest.importorskip("torch")
    shutil.copytree(ROOT / "docs", tmp_path / "docs")
    monkeypatch.chdir(tmp_path)
    exec(compile("\n".join(blocks), page, "exec"), {"__name__": "example"})  # noqa: S102


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if page.parent.name[0] != "."],
    ids=lambda page: page.relative_to(ROOT).as_posix(),
)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(
        r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", page.read_text(encoding="utf-8")
    ):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [
                re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings
            ]


def test_the_readme_shows_the_drawing_that_its_example_prints(capsys):
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    code, drawing = re.search(r"```python\n(.*?)```\n\n```text\n(.*?)```", readme, re.DOTALL).groups()
    exec(code, {})  # noqa: S102
    assert drawing in capsys.readouterr().out
