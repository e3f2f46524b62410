"""The arrays that LoadProblem solves with are forms.load_forms, as DOLFINx assembles it."""

import numpy as np
import pytest
import ufl
from dolfinx import fem
from meshes import CELL_TYPES, distorted, unit

import beltrami_fenicsx as bf
from beltrami_fenicsx import forms
from beltrami_fenicsx.boundary import markers
from beltrami_fenicsx.boundary.boundaries import LoadBoundary
from beltrami_fenicsx.fem import spaces
from beltrami_fenicsx.fem.body import Body
from beltrami_fenicsx.fem.fields import Field
from beltrami_fenicsx.fem.temperature import Temperature
from beltrami_fenicsx.mesh import connectivity, geometry
from beltrami_fenicsx.problems.least_squares import Functional, SampledGuide, Weights
from beltrami_fenicsx.problems.statics import Loading
from beltrami_fenicsx.runtime.compiler import Compiler
from beltrami_fenicsx.solvers.algebra import multiply, owned_entries
from beltrami_fenicsx.solvers.assembly import assemble_load, assemble_operator
from beltrami_fenicsx.solvers.matrix_free.operator import MatrixFree, has_kernel

pytestmark = pytest.mark.parallel
WOOD = (9, 2, 1), (0.3, 0.4, 0.2), 0.8


def random_function(space, seed):
    function = fem.Function(space)
    function.x.array[:] = np.random.default_rng(seed).normal(size=len(function.x.array))
    function.x.scatter_forward()
    return function


@pytest.mark.parametrize(
    ("cell_type", "degree", "material"),
    [
        ("triangle", 2, bf.PlaneStrain(0.3, E=2, alpha=0.5)),
        pytest.param(
            "triangle",
            2,
            bf.Axisymmetric.orthotropic(*WOOD, angle=20, alpha=(1, 2, 3)),
            marks=pytest.mark.slow,
        ),
        pytest.param("tetrahedron", 1, bf.Solid(0.3, E=2, alpha=0.5), marks=pytest.mark.slow),
    ],
)
def test_arrays_equal_the_forms(cell_type, degree, material):
    dim, size = CELL_TYPES[cell_type], material.size
    domain = distorted(dim, 2, degree=2, cell_type=cell_type)
    mesh, compiler = domain.mesh, Compiler(domain.mesh)
    mesh.geometry.x[:, 0] += 0.5
    x, cells = ufl.SpatialCoordinate(mesh), connectivity.owned_cells(mesh)
    force, temperature, known, pressure = 3 * x, x[0] * x[1], ufl.outer(x, x), 1 + x[0]
    known = ufl.outer(*[ufl.as_vector([*x, 1])] * 2) if material.revolved else known
    conditions = {
        "xmin": bf.Symmetry(),
        "xmax": bf.Displacement(y=0),
        "ymin": bf.Dirichlet(known),
        "ymax": bf.Pressure(pressure),
    }
    boundary = LoadBoundary.of(domain, conditions, compiler, material.revolved)
    body = Body.of(mesh, material)
    temperature = Temperature(
        [Field("", temperature, (), compiler)],
        1.0 + body.key_of_cell[:, None],
        [0],
        body.key_of_cell,
    ).rise(body.regions, 3)
    loading = Loading(compiler, body, boundary, Field("", force, (dim,), compiler), None)
    functional = Functional(loading, temperature, degree)
    space = functional.space
    state, near = (random_function(space, seed) for seed in range(2))
    slope = random_function(spaces.lagrange_space(mesh, degree, (size**2,)), 2)
    if material.revolved:
        spaces.node_values(slope)[:, [2, 5, 6, 7]] = 0
    still = fem.Function(spaces.lagrange_space(mesh, 1, (dim,)))
    weights = Weights(1.0 + cells, 2.0 + cells % 3)
    guide = SampledGuide(
        *(spaces.node_values(f)[f.function_space.dofmap.list[cells]] for f in (near, slope)), still
    )

    sigma, _ = forms.stress_and_rotation(near)
    mechanical = ufl.as_matrix([[slope[size * i + j] for j in range(size)] for i in range(size)])
    # The rotation of a guide is that of its distortion.
    guide.state[..., -1 if dim == 2 else -3 :] = compiler.evaluator(
        ufl.as_vector([ufl.skew(mechanical)[1, 0]] if dim == 2 else list(forms.axl(mechanical))),
        functional.element.points,
    )(cells)
    distortion = mechanical + material.thermal_strain(temperature)
    facets = [term.selection.facets for term in boundary.terms]
    ds = markers.facet_measure(mesh, [*facets[:4], np.setdiff1d(facets[-1], facets[3])])

    def loads(*weights):
        return forms.Loads(
            force,
            temperature,
            tractions=[(-pressure * ufl.FacetNormal(mesh), ds(3)), (0, ds(4))],
            stresses=[(known, ds(2))],
            symmetry=[ds(0)],
            supports=[(np.diag(np.eye(dim)[1]), ds(1))],
            guide=forms.Guide(sigma, distortion, *weights),
        )

    a, L = forms.load_forms(
        space, material, loads(*(spaces.cell_function(mesh, w) for w in weights))
    )
    guide = guide._replace(distortion=guide.distortion[functional.skin])
    system, load = functional.system(guide, weights)
    np.testing.assert_allclose(load, assemble_load(compiler, L), atol=1e-10)
    expected = assemble_load(compiler, ufl.action(a, state))
    shells = [MatrixFree(system, compiler).shell()] if has_kernel(system) else []
    assert shells or material.revolved
    for matrix in (assemble_operator(system), *shells):
        np.testing.assert_allclose(multiply(matrix, owned_entries(state.x)), expected, atol=1e-10)
        matrix.destroy()

    J = forms.load_functional(state, material, loads(0))
    same_rule = [i.reconstruct(metadata={"quadrature_degree": 2 * degree}) for i in J.integrals()]
    points = geometry.positions(mesh, functional.rule[0], cells)
    volumes = geometry.volume_weights(mesh, functional.rule, cells)
    mean_depths = np.average(body.depths(cells, points), 1, volumes) if len(cells) else np.zeros(0)
    parts = (
        fem.assemble_scalar(compiler.form(ufl.Form(same_rule))),
        functional.measure(state, guide).by_cell @ mean_depths,
    )
    totals = mesh.comm.allreduce(np.array(parts))
    assert totals[1] == pytest.approx(totals[0], rel=1e-10)


def test_a_traction_may_use_the_size_of_its_facet():
    domain = unit(2, (2, 4), cell_type="triangle")
    pull = bf.Traction(12 * ufl.FacetArea(domain.mesh) * ufl.FacetNormal(domain.mesh))
    solution = bf.LoadProblem(domain, bf.PlaneStress(0.3), boundaries={(1, 2): pull}).solve()
    assert solution.error(np.diag([3, 0])) < 1e-10


def test_another_part_with_other_markers_and_numeric_loads_compiles_nothing(folder):
    def solve(domain, boundaries, **options):
        jit = {"cache_dir": folder, "cffi_extra_compile_args": ["-O0"]}
        bf.LoadProblem(
            domain,
            bf.PlaneStress(options.pop("nu")),
            boundaries=boundaries,
            jit_options=jit,
            **options,
        ).solve()
        domain.mesh.comm.barrier()
        return set(folder.rglob("*.so"))

    first = solve(unit(2, 3, cell_type="triangle"), {(1, 2): bf.Pressure(1)}, nu=0.3)
    others = {"ymin": bf.Symmetry(), "xmin": bf.Displacement(x=0), "ymax": bf.Traction((0, 2))}
    assert (
        first
        and solve(unit(2, 4, cell_type="triangle"), others, nu=0.2, body_force=(0, -1)) == first
    )
