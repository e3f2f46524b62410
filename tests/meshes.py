"""Meshes that several test modules use."""

import numpy as np

import beltrami_fenicsx as bf
from beltrami_fenicsx.studies.benchmarks import quarter_ring

CELL_TYPES = {"quadrilateral": 2, "triangle": 2, "hexahedron": 3, "tetrahedron": 3}


def unit(dim, cells, **options):
    counts = np.broadcast_to(cells, dim)
    return (bf.box if dim == 3 else bf.rectangle)([0] * dim, [1] * dim, counts, **options)


def distorted(dim, cells, seed=0, degree=1, **options):
    """The unit box with its nodes moved at random, each within the sides that it lies on."""
    waves = np.random.default_rng(seed).uniform(3, 9, (dim, 3))

    def shake(x):
        return x[:dim] + 0.3 / cells * np.sin(np.pi * x[:dim]) * np.sin(waves @ x + 1) / degree**2

    return bf.mapped(unit(dim, cells, **options), shake, degree=degree)


def annulus(cells, degree, radii=(1, 3), **options):
    """A quarter ring of cells x 2 cells, with sides "inner", "outer", "x0" and "y0"."""
    inner, outer = ((radius, radius) for radius in radii)
    return quarter_ring(inner, outer, (cells, 2 * cells), degree, **options)
