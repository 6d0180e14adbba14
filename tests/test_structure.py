"""The source keeps its shape. scripts/test checks the layers, with import-linter."""

import ast
import subprocess

from support.signals import ROOT

SOURCE = ROOT / "python" / "turboeq"


def is_private(name):
    is_named_tuples = name in ("_replace", "_asdict")  # public, despite the underscore
    return name.startswith("_") and not name.endswith("__") and not is_named_tuples


def reaches(path):
    """The private names that a file uses or imports, but does not define."""
    nodes = list(ast.walk(ast.parse(path.read_text())))
    defined = {node.name for node in nodes if isinstance(node, ast.FunctionDef)}
    defined |= {n.id for n in nodes if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)}
    attributes = [node for node in nodes if isinstance(node, ast.Attribute)]
    defined |= {
        node.attr
        for node in attributes
        if isinstance(node.ctx, ast.Store) and ast.unparse(node.value) == "self"
    }
    used = [node.attr for node in attributes if node.attr not in defined]
    used += [alias.name for n in nodes if isinstance(n, ast.ImportFrom) for alias in n.names]
    return [f"{path.relative_to(SOURCE)}: {name}" for name in used if is_private(name)]


def test_files_keep_out_of_each_others_private_members():
    assert sorted(reach for path in SOURCE.rglob("*.py") for reach in reaches(path)) == [
        "blocks/base.py: _blocks",
        "conventions.py: _kernels",
        "simulation/workers.py: _processes",
    ]


def signatures(path):
    """Names and arguments only: how types are spelt depends on pybind11's version."""
    return sorted(
        (getattr(owner, "name", ""), node.name, [argument.arg for argument in node.args.args])
        for owner in ast.walk(ast.parse(path.read_text()))
        if isinstance(owner, ast.Module | ast.ClassDef)
        for node in owner.body
        if isinstance(node, ast.FunctionDef) and not is_private(node.name)
    )


def test_the_stubs_are_those_of_the_built_modules(tmp_path):
    subprocess.run([ROOT / "scripts/stubs", tmp_path], check=True)
    for name in ("_kernels.pyi", "_blocks.pyi"):
        assert signatures(SOURCE / name) == signatures(tmp_path / name), "run scripts/stubs"
