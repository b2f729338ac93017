import ast
import graphlib
import re
from pathlib import Path

ROOT = Path(__file__).parent.parent


# From the bottom up. Private modules, such as _arrays, lie below them all.
PACKAGES = [
    "errors",
    "spectral",
    "reference",
    "data",
    "timing",
    "tracking",
    "formats",
    "signal",
    "tuning",
    "pipeline",
    "analysis",
    "simulation",
    "report",
    "_soup_models",
    "stonesoup",
    "cli",
    "__main__",
    "__init__",
]
# The methods of `Tracks` that draw it, or make a table or a report of it.
CONVENIENCES = {"formats.result_tables", "analysis.overview", "report.page"}
MODULES = {
    ".".join(path.relative_to(ROOT / "python/fatrack").with_suffix("").parts): ast.parse(
        path.read_text(encoding="utf-8")
    )
    for path in (ROOT / "python/fatrack").rglob("*.py")
}


def imported(nodes):
    named = {
        name.removeprefix("fatrack.")
        for node in nodes
        if isinstance(node, ast.ImportFrom) and node.module.startswith("fatrack")
        for name in (node.module, *(f"{node.module}.{alias.name}" for alias in node.names))
    }
    return named & MODULES.keys()


def test_python_modules_import_no_cycle():
    graph = {name: imported(tree.body) for name, tree in MODULES.items()}
    assert "tracking.window_loop" in graph["tracking.tracker"]
    graphlib.TopologicalSorter(graph).prepare()


def test_python_packages_import_downwards_even_inside_functions():
    def height(module):
        package = module.partition(".")[0]
        return 0 if package[0] == "_" and package not in PACKAGES else PACKAGES.index(package)

    upwards = {
        (name, other)
        for name, tree in MODULES.items()
        for other in imported(ast.walk(tree))
        if height(other) > height(name)
    }
    assert upwards == {("data.tracks", other) for other in CONVENIENCES}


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


def test_only_the_sensors_know_their_kinds():
    kinds = {"Cartesian", "Polar", "Range", "Bearing", "Bistatic", "LinearSensor"}
    asking = {
        name
        for name, tree in MODULES.items()
        for node in ast.walk(tree)
        if isinstance(node, ast.Call) and ast.unparse(node.func) in ("isinstance", "issubclass")
        if kinds & set(re.findall(r"\w+", ast.unparse(node.args[1])))
    }
    assert asking == set()
    names = "cartesian|polar|range|bearing|direction|bistatic|linear|strength|category"
    own = rf'#include "sensing/({names})\.'
    including = {
        path.parent.name
        for path in ROOT.glob("cpp/*/*")
        if re.search(own, path.read_text(encoding="utf-8"))
    }
    assert including == {"sensing"}
