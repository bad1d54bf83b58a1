"""Every export explains itself to ``help()``: arguments and fields by name, its result, and an example."""

import ast
import builtins
import dataclasses
import doctest
import functools
import inspect
import re

import pytest

import qscm_circuits as qc

EXPORTS = {
    f"{package.__name__.partition('.')[2] or 'qc'}.{name}": getattr(package, name)
    for package in (qc, qc.circuits, qc.report)
    for name in package.__all__
}
NAMING = ("Parameters", "Other Parameters", "Attributes")


def ours(thing):
    return (getattr(thing, "__module__", None) or "").startswith("qscm_circuits")


def sections(text):
    """A NumPy-style docstring's sections, by heading."""
    parts = re.split(r"^(\w[\w ]*)\n-{3,}\n", text, flags=re.MULTILINE)
    return dict(zip(parts[1::2], parts[2::2], strict=True))


def described(text):
    """The names that have an entry, with some words under it."""
    listed = "".join(body for heading, body in sections(text).items() if heading in NAMING)
    entries = re.findall(r"^([*\w][*\w, ]*?)(?: : .*)?\n {4}\S", listed, re.MULTILINE)
    return {name.strip(" *") for entry in entries for name in entry.split(",")}


def arguments(thing):
    """The arguments that we wrote, and a dataclass's fields."""
    if inspect.isclass(thing):
        if dataclasses.is_dataclass(thing):
            names = [field.name for field in dataclasses.fields(thing)]
        else:
            names = getattr(thing, "_fields", None) or arguments(thing.__init__)
    else:
        names = inspect.signature(thing).parameters if inspect.isfunction(thing) and ours(thing) else ()
    return {name for name in names if name not in ("self", "cls") and not name.startswith("_")}


def members(cls):
    """The public methods and properties that we wrote, inherited ones included."""
    for name in dir(cls):
        member = inspect.getattr_static(cls, name)
        if isinstance(member, property):
            member = member.fget
        elif isinstance(member, functools.cached_property):
            member = member.func
        member = getattr(member, "__func__", member)
        if not name.startswith("_") and inspect.isfunction(member) and ours(member):
            yield name, member


def undefined_names(text):
    """What an example uses without importing it. Doctest would supply it, but a reader who pastes has not."""
    code = "".join(example.source for example in doctest.DocTestParser().get_examples(text))
    nodes = list(ast.walk(ast.parse(code)))
    used = {node.id for node in nodes if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Load)}
    stored = {node.id for node in nodes if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store)}
    named = {getattr(node, field, None) for node in nodes for field in ("name", "asname", "arg")}
    return sorted(used - stored - named - set(dir(builtins)))


def faults(thing):
    text = inspect.cleandoc(thing.__doc__ or "")
    found = [f"no entry for {name}" for name in sorted(arguments(thing) - described(text))]
    if not doctest.DocTestParser().get_examples(sections(text).get("Examples", "")):
        found.append("no example")
    found += [f"the example lacks an import of {name}" for name in undefined_names(text)]
    if inspect.isfunction(thing):
        returns = inspect.signature(thing).return_annotation not in (None, "None")
        if returns and "Returns" not in sections(text):
            found.append("no Returns section")
    if inspect.isclass(thing):
        for name, member in members(thing):
            words = inspect.getdoc(member) or ""
            found += [f"{name}'s example lacks an import of {left}" for left in undefined_names(words)]
            if not words:
                found.append(f"{name} has no docstring")
            elif described(words):
                found += [f"{name} has no entry for {left}" for left in arguments(member) - described(words)]
    return found


@pytest.mark.parametrize("name", EXPORTS)
def test_an_export_explains_itself(name):
    assert faults(EXPORTS[name]) == []


def test_planted_faults_are_found():
    @dataclasses.dataclass
    class Planted:
        """Its ``second`` field is only mentioned.

        Attributes
        ----------
        first
            Described.
        """

        first: int
        second: int

        def silent(self):
            pass

    Planted.silent.__module__ = qc.__name__
    assert faults(Planted) == ["no entry for second", "no example", "silent has no docstring"]
    assert undefined_names(">>> import numpy as np\n>>> x = np.ones(2)\n>>> Spec(x)") == ["Spec"]
