import ast
import subprocess
import sys
from pathlib import Path

import pytest

import control_h2dist as h2d

#: Each layer may import itself and those after it.
LAYERS = [
    ["__init__", "__main__", "_alias"],
    ["_command"],
    ["symbolic", "_loading"],
    ["_simulation"],
    ["_plots"],
    ["_graph_design"],
    ["_synthesis", "_certify"],
    ["_cases"],
    ["_design"],
    ["_analysis", "_storage"],
    ["_summaries"],
    ["_systems"],
    ["_methods"],
    ["_costs"],
    ["_proof"],
    ["_loop"],
    ["_graphs"],
    ["_spectrum"],
    ["_equations"],
    ["_support"],
]


def run(*arguments, folder):
    command = [sys.executable, "-X", "utf8", *arguments]
    return subprocess.run(
        command, cwd=folder, check=True, capture_output=True, encoding="utf-8"
    ).stdout


@pytest.mark.parametrize(
    "first", ["import control.h2dist", "from control import h2dist", "import control_h2dist"]
)
def test_every_import_gives_one_module(first, tmp_path):
    program = f"""
{first}
import sys, control
print(control.h2dist is sys.modules["control_h2dist"], control.h2dist.synthesize.__name__)
print([name for name in ("sympy", "networkx", "pandas") if name in sys.modules])
import control.h2dist.symbolic as one
import control_h2dist.symbolic as other
print(one is other is control.h2dist.symbolic)
"""
    assert run("-c", program, folder=tmp_path).splitlines() == ["True synthesize", "[]", "True"]


def test_the_demonstration(tmp_path):
    assert run("-m", "control_h2dist", folder=tmp_path).count("(certified)") == 2


def executed(node):
    """All that is below a node of a syntax tree, except what only type checkers read."""
    for child in ast.iter_child_nodes(node):
        if not (isinstance(child, ast.If) and ast.unparse(child.test) == "TYPE_CHECKING"):
            yield child
            yield from executed(child)


def test_imports_run_one_way():
    depth = {name: k for k, layer in enumerate(LAYERS) for name in layer}
    root = Path(h2d.__file__).parent
    for path in root.rglob("*.py"):
        owner = path.relative_to(root).parts[0].removesuffix(".py")
        for node in executed(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("control_h2dist"):
                targets = node.module.split(".")[1:2] or [alias.name for alias in node.names]
                assert all(depth.get(name, 0) >= depth[owner] for name in targets), path
