"""The packages lie in layers, and none needs its source to run."""

import ast
import compileall
import graphlib
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import fastfuse as ff

PACKAGE = Path(ff.__file__).parent
MAP = (Path(__file__).parent.parent / "docs" / "code.md").read_text()
LAYERS = re.findall(r"^\| `(\w+)/` \|", MAP, re.MULTILINE)  # from the top down
SOURCES = {
    ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts): path
    for path in PACKAGE.rglob("*.py")
    if path.name != "__init__.py"
}
HOMES = {name: f"fastfuse.{home}" for home, names in ff._PUBLIC.items() for name in names}


def imports(path):
    """The package's modules that a file imports anywhere, or reaches by a public name."""
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            yield node.module
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
            if node.module == "fastfuse":
                yield from (HOMES.get(alias.name) for alias in node.names)
        elif isinstance(node, ast.Attribute) and getattr(node.value, "id", "") in (
            "ff",
            "fastfuse",
        ):
            yield HOMES.get(node.attr)


GRAPH = {name: set(imports(path)) & SOURCES.keys() for name, path in SOURCES.items()}


def test_no_modules_import_each_other():
    assert len(list(graphlib.TopologicalSorter(GRAPH).static_order())) == len(SOURCES)


def test_imports_point_down_the_map():
    def layer(module):
        package = module.split(".")[1]
        return LAYERS.index(package) if package in LAYERS else None

    packages = {name.split(".")[1] for name in SOURCES if name.count(".") > 1}
    assert packages == set(LAYERS)
    pairs = [(a, b) for a in GRAPH for b in GRAPH[a] if None not in (layer(a), layer(b))]
    assert [(a, b) for a, b in pairs if layer(a) > layer(b)] == []


@pytest.mark.parametrize("engine", ["simulation", "analysis.inversion", "analysis.exact"])
def test_engines_never_see_a_network(engine):
    own = [name for name in GRAPH if name.startswith(f"fastfuse.{engine}")]
    assert own
    assert [name for name in own if "fastfuse.model.network" in GRAPH[name]] == []


def test_type_checkers_see_the_public_names():
    tree = ast.parse((PACKAGE / "__init__.py").read_text())
    (block,) = (node for node in tree.body if isinstance(node, ast.If))
    assert {alias.name: line.module for line in block.body for alias in line.names} == HOMES


def test_the_package_runs_without_its_source(tmp_path):
    frozen = shutil.copytree(PACKAGE, tmp_path / "fastfuse", ignore=lambda *_: ["__pycache__"])
    assert compileall.compile_dir(frozen, quiet=1, legacy=True)
    for source in frozen.rglob("*.py*"):
        if source.suffix != ".pyc":
            source.unlink()
    program = """
import fastfuse as ff
from fastfuse import *
from fastfuse.cli.main import app
assert ff.__file__.endswith(".pyc")
net = Network(1, 1, sensors=2)
assert abs(simulate(net, "lrt", trials=1e5, rng=1).pd - analyze(net, "lrt").pd) < 0.02
assert energy([3.0, 4.0], backend="numba") == 25
app(["--help"], standalone_mode=False)
app(["analyze", "--sensors", "2", "--snr-db", "0"], standalone_mode=False)
"""
    command, environment = [sys.executable, "-c", program], os.environ | {"COLUMNS": "200"}
    printed = subprocess.check_output(command, cwd=tmp_path, env=environment, text=True)
    assert "Find the bursts in recordings." in printed
    assert "true Pd" in printed
