"""Imports point downward, and no modules import each other."""

import ast
from graphlib import TopologicalSorter
from importlib.util import resolve_name

from launch import ROOT, python

PACKAGE = "beltrami_fenicsx"
LAYERS = [
    *("__main__", "cli", "studies", "driver", "assessment", "output", "meshfiles"),
    *(
        "problems",
        "results",
        "solvers",
        "boundary",
        "fem",
        "mesh",
        "runtime",
        "forms",
        "mesh_data",
        "cells",
        "arrays",
        "errors",
        "version",
    ),
]


def imports():
    """The modules that each module imports, also inside functions and for type checking."""
    paths = {
        ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
        for path in (ROOT / PACKAGE).rglob("*.py")
    }
    graph = {}
    for module, path in paths.items():
        package, graph[module] = ".".join(path.parent.relative_to(ROOT).parts), set()
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom):
                source = resolve_name("." * node.level + (node.module or ""), package)
                names = [f"{source}.{alias.name}" for alias in node.names]
                graph[module] |= {name if name in paths else source for name in names}
            elif isinstance(node, ast.Import):
                graph[module] |= {alias.name for alias in node.names}
    return {module: used & set(paths) for module, used in graph.items() if module != PACKAGE}


def test_imports_point_downward():
    def depth(module):
        return LAYERS.index(module.split(".")[1])

    graph = imports()
    upward = [(a, b) for a in graph for b in graph[a] if b == PACKAGE or depth(b) < depth(a)]
    assert len(graph) > 50 and upward == []


def test_no_circles():
    graph = imports()
    assert set(TopologicalSorter(graph).static_order()) == set(graph)


def test_rooms_keep_apart():
    rooms = {(a.split(".")[1], b.split(".")[1]) for a, used in imports().items() for b in used}
    assert not rooms & {("assessment", "output"), ("assessment", "meshfiles")}
    assert {b for a, b in rooms if a == "forms"} <= {"forms", "errors", "arrays"}


def test_a_solve_loads_no_readers_or_output_and_under_16000_lines():
    script = """
import sys, beltrami_fenicsx as bf
boundaries = {("xmin", "ymin", "zmin"): bf.Symmetry(), "xmax": bf.Pressure(1)}
cube = bf.box((0, 0, 0), (1, 1, 1), (2, 2, 2))
bf.LoadProblem(cube, bf.Solid(0.3), boundaries=boundaries).solve().hot_spots()
for name, module in list(sys.modules.items()):
    if name.startswith("beltrami_fenicsx."):
        print(name.split(".")[1], len(open(module.__file__, encoding="utf-8").readlines()))
"""
    rooms, lines = zip(*map(str.split, python("-c", script).stdout.splitlines()), strict=True)
    assert {"forms", "problems"} <= set(rooms) and not {"output", "meshfiles", "cli"} & set(rooms)
    assert sum(map(int, lines)) < 16_000


def test_reading_and_solving_a_good_mesh_skips_the_slowest_imports():
    script = """
import sys, beltrami_fenicsx as bf, beltrami_fenicsx.cli.commands
from benchmarks.parts import Case
case = Case("cavity", 3)
case.part.problem(bf.read_mesh(case.path)).solve()
print(*sys.modules)
"""
    loaded = set(python("-c", script).stdout.split())
    assert "dolfinx" in loaded and not loaded & {"scipy.sparse", "dolfinx.fem.petsc", "matplotlib"}


def test_mesh_files_and_their_tests_need_no_dolfinx_petsc_or_mpi():
    readers = [module for module in imports() if module.split(".")[1] == "meshfiles"]
    script = f"""
import importlib, sys, pytest
sys.modules.update(dolfinx=None, petsc4py=None, mpi4py=None)
for module in {readers}:
    importlib.import_module(module)
options = ["-q", "-p", "no:cacheprovider", "-k", "not without_bound", "-m", "not slow"]
sys.exit(pytest.main([*options, "tests/meshfiles"]))
"""
    assert len(readers) > 20 and " passed" in python("-c", script).stdout
