"""Imports point one way, and the public surface is the one that was meant."""

import ast
import subprocess
import sys

import pytest
from gnuradio import multiband
from signals import ROOT

PACKAGE = ROOT / "python/multiband"
RANK = {"cli": 3, "flowgraphs": 2, "blocks": 1}
SIMULATING = {"sim", "studies", "cli", "channel_simulator.py"}


def imports_of(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.level != 1:
            yield (node.module or node.names[0].name).split(".")[0]


@pytest.mark.parametrize(
    "layer", sorted({path.relative_to(PACKAGE).parts[0] for path in PACKAGE.rglob("*.py")})
)
def test_no_layer_imports_one_above_it(layer):
    for path in [PACKAGE / layer] if layer.endswith(".py") else (PACKAGE / layer).glob("*.py"):
        for name in imports_of(path):
            assert RANK.get(name, 0) <= RANK.get(layer, 0), path
            assert name not in ("gnuradio", "pmt") or layer in ("blocks", "flowgraphs"), path
            assert name != "sim" or {layer, path.name} & SIMULATING, path


def test_the_library_loads_no_gnu_radio():
    code = "import sys; from gnuradio.multiband import *; sys.exit('gnuradio.gr' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_every_public_name_is_documented():
    manual = (ROOT / "docs/library.md").read_text() + (ROOT / "docs/blocks.md").read_text()
    for name in dir(multiband):
        assert getattr(multiband, name).__doc__, name
        assert f"`{name}" in manual, name
