"""Multigrid iterations to a relative residual of 1e-8, on good meshes and on bad ones."""

import warnings
from collections.abc import Callable

import numpy as np
import ufl

import beltrami_fenicsx as bf
from beltrami_fenicsx.studies import Manufactured

from .cube import NEUMANN
from .measure import table

_CELLS = {2: {1: (32, 128, 384), 2: (16, 64, 192), 3: (16, 48, 128), 4: (16, 32, 96)}}
_CELLS[3] = {1: (8, 16, 32), 2: (6, 10, 16), 3: (4, 7, 11), 4: (3, 5, 8)}


def smooth_state(material: bf.forms.Material) -> Manufactured:
    """Waves whose stress stays bounded as ν → 1/2, where a displacement method locks."""

    def displacement(x: ufl.core.expr.Expr) -> list[ufl.core.expr.Expr]:
        # A shear wave that runs oblique to the cells, and a slight swelling.
        shear = ufl.sin(sum((axis + 1) * x[axis] for axis in range(len(x))))
        swelling = (1 - 2 * material.nu) * ufl.sin(2 * sum(x))
        return [amplitude * shear + swelling for amplitude in ((2, -1), (1, 1, -1))[len(x) - 2]]

    return Manufactured.from_displacement(material, displacement)


def _count(
    dim: int, cells: int, degree: int, nu: float, bend: Callable | None = None, **grid: str
) -> int:
    domain = (bf.rectangle if dim == 2 else bf.box)([0] * dim, [1] * dim, [cells] * dim, **grid)
    problem = smooth_state((bf.PlaneStrain if dim == 2 else bf.Solid)(nu)).problem(
        bf.mapped(domain, bend, degree=2) if bend else domain,
        degree=degree,
        neumann=NEUMANN[:dim],
        solver="multigrid",
        petsc_options={"ksp_rtol": 1e-8},
    )
    with warnings.catch_warnings(action="ignore", category=bf.StressWarning):
        return problem.solve().iterations


def report() -> str:
    """Two tables."""
    ratios = (0, 0.25, 0.5)
    uniform = [
        [dim, degree, ", ".join(map(str, sizes))]
        + [", ".join(str(_count(dim, cells, degree, nu)) for cells in sizes) for nu in ratios]
        for dim, degrees in _CELLS.items()
        for degree, sizes in degrees.items()
    ]
    shapes: dict[str, Callable] = {
        "curved": lambda x: x + 0.1 * np.sin(np.pi * np.roll(x, 1, axis=0) + 2 * x),
        "graded 1:10 on every axis": lambda x: (10**x - 1) / 9,
        "graded 1:100 on every axis": lambda x: (100**x - 1) / 99,
        "stretched 4:1": lambda x: [4 * x[0], *x[1:]],
        "stretched 16:1": lambda x: [16 * x[0], *x[1:]],
    }
    sizes = {2: 48, 3: 7}
    others: list[list[object]] = [
        [
            "simplices",
            _count(2, 48, 3, 0.25, cell_type="triangle"),
            _count(3, 7, 3, 0.25, cell_type="tetrahedron"),
        ]
    ]
    for name, shape in shapes.items():
        others.append(
            [
                name,
                *(
                    _count(d, n, 3, 0.25, lambda x, d=d, s=shape: s(x[:d]))
                    for d, n in sizes.items()
                ),
            ]
        )
    header = ["dimension", "p", "cells a side", *(f"ν = {nu}" for nu in ratios)]
    return (
        table(header, uniform)
        + "\n"
        + table(["mesh, p = 3, ν = 0.25", "2D, 48²", "3D, 7³"], others)
    )
