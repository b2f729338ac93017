import ast
import graphlib
import re
from pathlib import Path

ROOT = Path(__file__).parent.parent


def test_python_modules_import_no_cycle():
    paths = {
        ".".join(path.relative_to(ROOT / "python").with_suffix("").parts): path
        for path in (ROOT / "python").rglob("*.py")
    }
    graph = {name: set() for name in paths}
    for name, path in paths.items():
        for node in ast.parse(path.read_text(encoding="utf-8")).body:
            if isinstance(node, ast.ImportFrom):
                named = {node.module, *(f"{node.module}.{alias.name}" for alias in node.names)}
                graph[name] |= named & paths.keys()
    assert "fatrack.tracking.run" in graph["fatrack.tracking.tracker"]
    graphlib.TopologicalSorter(graph).prepare()


def test_cpp_folders_include_no_cycle():
    graph = {
        folder.name: {
            name
            for path in folder.iterdir()
            for name in re.findall(r'#include "(\w+)/', path.read_text(encoding="utf-8"))
        }
        - {folder.name}
        for folder in (ROOT / "cpp").iterdir()
    }
    assert "estimation" in graph["tracker"]
    graphlib.TopologicalSorter(graph).prepare()
