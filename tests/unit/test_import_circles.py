"""Circles of imports, counting those inside functions and under TYPE_CHECKING.

import-linter keeps the layers in order, but overlooks the latter, and circles within a layer.
"""

import ast
from importlib import resources

import numpy as np
from scipy.sparse.csgraph import connected_components

LARGEST_CIRCLE = 3
FOLDERS = ("freefront", "freefront.fem", "freefront.meshes", "freefront.phaseplane")


def source_files():
    found = {}
    for package in FOLDERS:
        root = resources.files(package)
        for path in root.rglob("*.py"):
            name = ".".join([package, *path.relative_to(root).with_suffix("").parts])
            found[name.removesuffix(".__init__")] = path
    return found


def imports_in(path, modules):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            names = (f"{node.module}.{alias.name}" for alias in node.names)
            yield from (name if name in modules else node.module for name in names)


def test_result_is_in_no_circle_and_the_others_are_small():
    modules = source_files()
    names = np.array(list(modules))
    graph = np.array([np.isin(names, list(imports_in(path, modules))) for path in modules.values()])
    count, labels = connected_components(graph, connection="strong")
    groups = {
        name: names[labels == k].tolist() for k in range(count) for name in names[labels == k]
    }
    for name in ("freefront.api", "freefront.results.record"):
        assert groups[name] == [name]
    largest = max(groups.values(), key=len)
    assert len(largest) <= LARGEST_CIRCLE, largest
