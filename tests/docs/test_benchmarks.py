"""The benchmarks are too slow for the tests, but must keep up with the names that they use."""

import ast
import pkgutil

import pytest

from support.skips import ROOT

SCRIPTS = {path.stem: ast.parse(path.read_text()) for path in ROOT.glob("benchmarks/*.py")}
OURS = "streamkf", "streamkf_adapters"


def names_used_in(tree):
    """In full: what it imports, and what it takes from that by a dot."""
    imported = {}
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            imported |= {each.asname or each.name: each.name for each in node.names}
        elif isinstance(node, ast.ImportFrom):
            imported |= {n.asname or n.name: f"{node.module}.{n.name}" for n in node.names}
    dotted = (node for node in ast.walk(tree) if isinstance(node, ast.Attribute))
    pairs = ((getattr(node.value, "id", None), node.attr) for node in dotted)
    return {*imported.values(), *(f"{imported[a]}.{b}" for a, b in pairs if a in imported)}


def names_defined_in(tree):
    for node in tree.body:
        if isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef | ast.ClassDef):
            yield node.name
            continue
        for part in ast.walk(node):
            if isinstance(part, ast.alias):
                yield part.asname or part.name
            elif isinstance(part, ast.Name) and isinstance(part.ctx, ast.Store):
                yield part.id


@pytest.mark.parametrize("script", sorted(SCRIPTS))
def test_a_benchmark_uses_only_names_that_streamkf_and_the_other_benchmarks_have(script):
    """It is read and not run, so its peers need not be installed."""
    for name in names_used_in(SCRIPTS[script]):
        package, *rest = name.split(".")
        if package in OURS:
            pkgutil.resolve_name(name)
        elif package in SCRIPTS and rest:
            assert rest[0] in names_defined_in(SCRIPTS[package]), name
