"""The site: the manual, the saved notebooks and an API reference. ``contributing.md`` gives the command.

The top of the repository is the source folder, so a relative link means the same here as on GitHub.
"""

import dataclasses
import inspect
import re
import shutil
from pathlib import Path

from sphinx import addnodes

import qscm_circuits as qc

ROOT = Path(__file__).resolve().parents[1]
API = "docs/_api"
PACKAGES = (qc, qc.circuits, qc.report)
PAGES = [
    ROOT / "README.md",
    *ROOT.glob("docs/*.md"),
    ROOT / "devices/README.md",
    ROOT / "notebooks/README.md",
]
LANGUAGES = {".py": "python", ".toml": "toml", ".json": "json", ".cff": "yaml"}

# The sidebar. A page of docs/ that is not named here joins the last list.
CONTENTS = {
    "Tutorials": ["notebooks/README", "docs/real-data"],
    "The models": ["docs/model", "docs/open-model"],
    "Circuits": ["docs/circuits", "docs/shots", "docs/checking", "docs/training", "devices/README"],
    "Fit your data": [
        *("docs/data", "docs/trajectories", "docs/specifications"),
        *("docs/estimation", "docs/using", "docs/people", "docs/comparison", "docs/report"),
    ],
    "Reference": ["docs/reference", *(f"{API}/{package.__name__}" for package in PACKAGES)],
    "More": [
        "docs/estimation-method",
        "docs/evidence",
        "docs/differences",
        "docs/benchmarks",
        "docs/architecture",
    ],
}


def linked_files():
    """The source files and examples that the pages link to. Each becomes a page of its own."""
    links = (
        (page.parent / target).resolve()
        for page in PAGES
        for target in re.findall(r"\]\(([\w./-]+)\)", page.read_text(encoding="utf-8"))
    )
    return {path.relative_to(ROOT).as_posix() for path in links if path.suffix in LANGUAGES}


project, release = "qscm-circuits", qc.__version__
extensions = [
    "myst_nb",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.napoleon",
    "sphinx-mathjax-offline",
]
root_doc = "README"
include_patterns = [page.relative_to(ROOT).as_posix() for page in PAGES]
include_patterns += ["notebooks/*.ipynb", f"{API}/*.rst", *sorted(linked_files())]
exclude_patterns = [".*", "docs/_build"]
source_suffix = dict.fromkeys([".rst", *LANGUAGES], "restructuredtext")

nb_execution_mode = "off"
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3

autosummary_generate = False
autodoc_member_order = "groupwise"
autodoc_preserve_defaults = True
autodoc_typehints = "none"
napoleon_custom_sections = [("Attributes", "params_style")]
napoleon_use_param = napoleon_use_rtype = napoleon_attr_annotations = False
add_module_names = False
toc_object_entries_show_parents = "hide"
python_maximum_signature_line_length = 90

html_theme = "furo"
html_title = project
html_static_path = ["_static"]
html_css_files = ["site.css"]
html_copy_source = html_show_copyright = False


def api_page(package, name):
    thing = getattr(package, name)
    if not inspect.isclass(thing):
        kind, options = ("function", "") if callable(thing) else ("data", "   :no-value:\n")
    elif issubclass(thing, Exception):
        kind, options = "exception", ""
    else:
        kind, options = "class", f"   :members: {', '.join(methods(thing))}\n" * bool(methods(thing))
    heading = f"{name}\n{'=' * len(name)}\n\n.. currentmodule:: {package.__name__}\n\n"
    # With its kind in the name, since some disks take run.html and Run.html for one file.
    return f"{package.__name__}.{name}-{kind}", f"{heading}.. auto{kind}:: {name}\n{options}"


def methods(cls):
    """The methods and properties that this package defines. The class's docstring has its fields."""
    ours = [base for base in cls.__mro__ if base.__module__.startswith(qc.__name__)]
    names = {
        name
        for base in ours
        for name, member in vars(base).items()
        if hasattr(member, "__get__") and name not in inspect.get_annotations(base)
    }
    return sorted(name for name in names if not name.startswith("_"))


def write_api(app):
    """A page for each package, and one for each name that it exports."""
    pages = {}
    for package in PACKAGES:
        title, names = package.__name__, sorted(package.__all__, key=str.lower)
        own = dict(api_page(package, name) for name in names)
        lines = [title, "=" * len(title), "", f".. automodule:: {title}", ""]
        lines += [".. autosummary::", "   :signatures: none", "", *(f"   {name}" for name in names), ""]
        lines += [".. toctree::", "   :hidden:", "", *(f"   {page}" for page in own), ""]
        pages |= own | {title: "\n".join(lines)}
    folder = ROOT / API
    folder.mkdir(exist_ok=True)
    for path in folder.glob("*.rst"):
        if path.read_text(encoding="utf-8") != pages.get(path.stem):
            path.unlink()
    for name, text in pages.items():
        if not (path := folder / f"{name}.rst").exists():
            path.write_text(text, encoding="utf-8")


def toctree(entries, caption=""):
    options = ":hidden:\n:glob:\n" + f":caption: {caption}\n" * bool(caption)
    return "\n\n```{toctree}\n" + options + "\n" + "\n".join(entries) + "\n```\n"


def complete_page(app, name, source):
    """Add what only the site needs, so that the Markdown stays plain."""
    path = Path(app.env.doc2path(name, base=False))
    if name == root_doc:
        listed = {entry for entries in CONTENTS.values() for entry in entries}
        others = sorted({f"docs/{page.stem}" for page in ROOT.glob("docs/*.md")} - listed)
        for caption, entries in CONTENTS.items():
            source[0] += toctree(entries + others * (caption == "More"), caption)
    elif name == "notebooks/README":
        source[0] += toctree(["[0-9]*"])
    elif path.suffix in LANGUAGES:
        title = f"``{path.as_posix()}``"
        source[0] = (
            f":orphan:\n:nosearch:\n\n{title}\n{'=' * len(title)}\n\n:download:`Download <{path.name}>`\n\n"
            f".. literalinclude:: {path.name}\n   :language: {LANGUAGES[path.suffix]}\n"
        )


def shorten_defaults(app, kind, name, thing, options, signature, returns):
    """A dataclass's default may be a whole object, or made by a function. Its docstring says what it is."""
    if kind != "class" or not dataclasses.is_dataclass(thing):
        return None
    parameters = [
        one.replace(
            annotation=one.empty, default=... if re.search(r"\w\(|<f", repr(one.default)) else one.default
        )
        for one in inspect.signature(thing).parameters.values()
    ]
    return str(inspect.Signature(parameters)).replace("Ellipsis", "..."), None


def link_to_manual(app, kind, name, thing, options, lines):
    lines[:] = [re.sub(r"``(docs/[\w-]+)\.md``", r":doc:`/\1`", line) for line in lines]


def link_across_packages(app, doctree):
    """Let a docstring in ``report`` name ``Fit`` or ``Episode`` without its package."""
    for reference in doctree.findall(addnodes.pending_xref):
        if reference.get("refdomain") == "py":
            reference["refspecific"] = True


def add_index(app, error):
    if not error and app.builder.name == "html":
        shutil.copyfile(app.outdir / f"{root_doc}.html", app.outdir / "index.html")


def setup(app):
    app.connect("builder-inited", write_api)
    app.connect("source-read", complete_page)
    app.connect("autodoc-process-signature", shorten_defaults)
    app.connect("autodoc-process-docstring", link_to_manual)
    app.connect("doctree-read", link_across_packages)
    app.connect("build-finished", add_index)
