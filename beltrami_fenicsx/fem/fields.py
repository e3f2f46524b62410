"""A user's field, in any of the accepted kinds, turned into what a form or a constraint needs."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol, TypeAlias, runtime_checkable

import basix
import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import EntityMap, Mesh, create_submesh
from ufl.classes import Expr

from ..arrays import Array
from ..cells import middle
from ..forms.arguments import stored_components
from ..mesh import connectivity, geometry
from ..mesh.domain import Patch
from ..runtime.compiler import Compiler
from ..runtime.parallel import max_over_ranks, raising_on_all_ranks
from ..runtime.values import call_on_points, describe, require_finite, require_symmetric
from . import spaces
from .body import Materials
from .probes import FARTHEST, is_lagrange, node_round_off, unpack_tensors, values_at_own_points

FieldLike: TypeAlias = Any
"""A number or array, UFL, a ``fem.Constant`` or ``fem.Function``, or a NumPy callable of x."""

# The step to one side of an interface, relative to the coordinates: well above their round-off.
_SIDE_STEP = 1e-11
# As a share of the way to a cell's centre, so that the step ends in a source cell close by.
_LONGEST_SIDE_STEP = 0.1
_ABRUPT = (ufl.classes.Conditional, ufl.classes.MinValue, ufl.classes.MaxValue, ufl.classes.Exp)


@runtime_checkable
class HasStress(Protocol):
    """A solution, which stands for its stress wherever a field is expected."""

    stress: fem.Function
    material: Materials
    temperature: fem.Function | None


@dataclass(frozen=True)
class Transfer:
    """A solution or function from another mesh, for points that lie slightly outside that mesh.

    This happens where a fine mesh follows a curved boundary better than a coarse one.

    Args:
        source: A `Solution` or a Lagrange ``fem.Function``.
        tolerance: How far outside a point may lie, in cells of the source, up to 0.4.
    """

    source: HasStress | fem.Function
    tolerance: float

    def __post_init__(self) -> None:
        if not isinstance(self.source, HasStress | fem.Function):
            raise TypeError(f"Transfer takes a Solution or a Function, not {self.source!r}.")
        if not 0 <= self.tolerance <= FARTHEST:
            raise ValueError(
                f"The tolerance must be from 0 to {FARTHEST} cells, not {self.tolerance}."
            )


@dataclass(frozen=True)
class WithNormal:
    """A callable for boundary data that gets six rows: the position, then the outward normal."""

    function: Callable[[Array], Any]

    def __call__(self, x: Array) -> Any:
        """Its values."""
        if len(x) == 3:
            raise ValueError(
                "The normal has no value at a node or inside a cell; use it in tractions, "
                "pressures and kappa only."
            )
        return self.function(x)


class Field:
    """A field of known shape on a mesh. Methods are collective and read its present values.

    Args:
        name: How messages refer to it.
        value: The field as the user gave it; None and 0 mean zero in any shape.
        shape: The shape it must have.
        compiler: That of the mesh.
        hint: Added to the message about a wrong shape.

    Attributes:
        is_transferred: Whether it comes from another mesh.
        is_compiled: Whether sampling it at other points may compile code.
        may_hide_detail: Whether it can vary abruptly between the points at which it is sampled.
    """

    def __init__(
        self,
        name: str,
        value: FieldLike,
        shape: tuple[int, ...],
        compiler: Compiler,
        hint: str = "",
    ) -> None:
        self.name, self.shape, self._compiler, self._hint = name, shape, compiler, hint
        self.mesh: Mesh = compiler.mesh
        self.comm = compiler.comm
        self._given = value
        self.expression: Expr | None = None
        self._callable: Callable[[Array], Any] | None = None
        self._foreign: fem.Function | None = None
        self._tolerance: float | None = None
        if isinstance(value, Transfer):
            value, self._tolerance = value.source, value.tolerance
        self.origin = value if isinstance(value, HasStress) else None
        with raising_on_all_ranks(self.comm):
            self._classify(value.stress if isinstance(value, HasStress) else value)
        self.is_transferred = self._foreign is not None
        self._foreign_jumps = (
            self._foreign is not None and self._foreign.ufl_element().discontinuous
        )
        self.is_compiled = not isinstance(self.expression, fem.Constant | None)
        self.may_hide_detail = self._callable is not None or (
            self.expression is not None
            and bool(ufl.algorithms.extract_type(self.expression, _ABRUPT))
        )

    def like(self, value: FieldLike) -> "Field":
        """Another value under the same name."""
        return Field(self.name, value, self.shape, self._compiler, self._hint)

    def on(self, patch: Patch, compiler: Compiler) -> "Field":
        """The same on a patch of its mesh, with that patch's ``compiler``."""
        if self.expression is None:
            return Field(self.name, self._given, self.shape, compiler)
        return _Restricted(self, patch.parents, compiler)

    def bent(self, twin: Patch, compiler: Compiler) -> "Field":
        """The same on a ``twin`` of its mesh, whose cells are curved in another way.

        It keeps its value at each point in space, and is extended where the body has grown.
        """
        if self._foreign is not None:
            return self.like(Transfer(self.origin or self._foreign, FARTHEST)).on(twin, compiler)
        if self.expression is None:
            return self.on(twin, compiler)
        if type(self) is not Field:
            return _Restricted(self, twin.parents, compiler)
        leaves = ufl.corealg.traversal.traverse_unique_terminals(self._checked_expression())
        moved = {x: _on_twin(x, twin) for x in leaves if ufl.domain.extract_domains(x)}
        return Field(self.name, ufl.replace(self.expression, moved), self.shape, compiler)

    @property
    def is_zero(self) -> bool:
        """Whether it is a constant that is zero at present."""
        return isinstance(self.expression, fem.Constant) and not self.expression.value.any()

    def _classify(self, value: FieldLike) -> None:
        if callable(value) and not isinstance(value, Expr):
            self._callable = value
            return
        if isinstance(value, list | tuple) and _holds_ufl(value):
            value = ufl.as_tensor(value)
        if isinstance(value, Expr) and not ufl.domain.extract_domains(value):
            entries = [value((), component=index) for index in np.ndindex(value.ufl_shape)]
            value = np.reshape(entries, value.ufl_shape)
        if not isinstance(value, Expr):
            value = fem.Constant(self.mesh, self._numbers(value))
        if self.shape == (3, 3) and hasattr(value, "_with_hoop") and self.mesh.geometry.dim == 2:
            value = self._with_hoop(value)
        self._require_shape(value.ufl_shape)
        if isinstance(value, fem.Function) and value.function_space.mesh is not self.mesh:
            self._foreign = value
        elif set(ufl.domain.extract_domains(value)) == {self.mesh.ufl_domain()}:
            self.expression = value
        else:
            raise ValueError(
                f"{self.name} is UFL or a Constant on another mesh. Build it on domain.mesh; "
                "only a Function may live on any mesh."
            )

    def _with_hoop(self, stress: fem.Function) -> fem.Function:
        """The 3 × 3 tensor behind a plane stress that `read_stress` gave."""
        whole = stress._with_hoop
        if whole is None:
            raise ValueError(
                f"{self.name} needs the hoop stress on a body of revolution, and its file shows "
                "none. Read it with 'components' that label the radial stress xx, the axial one "
                "yy, their shear xy and the hoop stress zz, and any others '-'."
            )
        in_plane = spaces.node_values(whole).reshape(-1, 3, 3)[:, :2, :2]
        if not np.array_equal(in_plane.ravel(), stress.x.array):
            raise ValueError(
                f"{self.name} was changed after it was read, but its hoop stress was not. On a "
                "body of revolution, make the change in the file."
            )
        return whole

    def _numbers(self, value: FieldLike) -> Array:
        try:
            numbers = np.asarray(0 if value is None else value)
        except ValueError:
            raise ValueError(f"{self.name} has rows of unequal length.") from None
        if numbers.dtype.kind not in "iuf":
            raise TypeError(
                f"{self.name} must be a real number or array, a UFL expression, a Constant, a "
                f"Function or a callable of x, not {value!r}."
            )
        require_finite(self.name, numbers)
        return np.zeros(self.shape) if numbers.shape == () and numbers == 0 else numbers * 1.0

    def _require_shape(self, shape: tuple[int, ...]) -> None:
        if shape != self.shape:
            raise ValueError(
                f"{self.name} must be {describe(self.shape)} on this {self.mesh.geometry.dim}D "
                f"mesh, but is {describe(shape)} (shape {shape}). {self._hint}".strip()
            )

    def in_cells(self, degree: int) -> Expr:
        """The field as UFL for cell integrals; it may jump between cells."""
        if self.expression is not None:
            return self._checked_expression()
        space = spaces.broken_space(self.mesh, degree, self.shape)
        sample = self.sampler(space.element.interpolation_points)
        return spaces.from_cells(space, sample(connectivity.owned_cells(self.mesh)))

    def on_facets(self, facets: Array, degree: int) -> tuple[Expr, list[EntityMap]]:
        """The field as UFL for integrals over ``facets``, and the entity maps these need.

        A callable is asked for values inside the facets only, so it may jump at their edges.
        """
        if self.expression is not None:
            return self._checked_expression(), []
        surface, entity_map, *_ = create_submesh(self.mesh, self.mesh.topology.dim - 1, facets)
        space = spaces.broken_space(surface, degree, self.shape)
        points, own = space.element.interpolation_points, connectivity.owned_cells(surface)
        facets = entity_map.sub_topology_to_topology(own, False)
        cells, sides = connectivity.cells_and_sides(self.mesh, facets)
        # A facet's nodes are the same points, in another order than its cell sees them.
        seen = geometry.side_frames(self.mesh, cells, sides, points)[0]
        wanted = geometry.positions(surface, points, own)[..., : seen.shape[2]]
        order = connectivity.nearest_nodes(wanted, seen[:, None])
        values = self.on_sides(cells, sides, points)[own[:, None], order]
        return spaces.from_cells(space, values), [entity_map]

    def at_nodes(self, space: fem.FunctionSpace, nodes: Array) -> Array:
        """Values (nodes, *shape) at some nodes of a Lagrange space."""
        where, of_cell = space.tabulate_dof_coordinates(), space.dofmap.list
        if self._foreign_jumps:
            rows = np.hstack([where, where])
            rows[of_cell.ravel("F")] = self._with_sides(where[of_cell], np.arange(len(of_cell)))
            return self._at(rows[nodes])
        if self.expression is None:
            return self._at(where[nodes])
        cells = np.flatnonzero(np.isin(of_cell, nodes).any(axis=1))
        values = np.zeros((len(where), *self.shape))
        values[of_cell[cells]] = self.sampler(space.element.interpolation_points)(cells)
        with raising_on_all_ranks(self.comm):
            require_finite(self.name, values[nodes], where[nodes])
        return values[nodes]

    def interpolated(self, space: fem.FunctionSpace) -> fem.Function:
        """A new function of a Lagrange space."""
        nodes = np.arange(space.dofmap.index_map.size_local)
        return spaces.from_owned(space, self.at_nodes(space, nodes))

    def stress_at_nodes(self, space: fem.FunctionSpace, nodes: Array) -> Array:
        """`at_nodes` for a stress: its stored components, once it is known to be symmetric."""
        tensors = self.at_nodes(space, nodes)
        scale = max_over_ranks(self.comm, np.abs(tensors))
        with raising_on_all_ranks(self.comm):
            require_symmetric(self.name, tensors, scale)
        rows, columns = np.transpose(stored_components(self.shape[0]))
        return tensors[:, rows, columns]

    def sampler(self, points: Array) -> Callable[[Array], Array]:
        """A function from cells to the values (cells, points, *shape) at reference ``points``.

        All ranks must call it equally often.
        """
        layout = (-1, len(points), *self.shape)
        if self.expression is None:
            return lambda cells: self._at(
                self._with_sides(geometry.positions(self.mesh, points, cells), cells)
            ).reshape(layout, order="F")
        self._checked_expression()
        if isinstance(self.expression, fem.Constant):
            value = self.expression.value
            return lambda cells: np.broadcast_to(value, (len(cells), *layout[1:]))
        if isinstance(self.expression, fem.Function) and is_lagrange(self.expression):
            function = self.expression
            return lambda cells: unpack_tensors(spaces.sample(function, points, cells), self.shape)
        if _facet_quantities(self.expression):
            raise ValueError(
                f"{self.name} depends on the facet normal, which has no value at a node or inside "
                "a cell; write it in terms of the coordinates."
            )
        return self._compiler.evaluator(self.expression, points)

    def finite_samples(self, points: Array, cells: Array) -> Array:
        """What `sampler` gives for some cells; raise, with the place, if a value is not finite."""
        values, where = self.sampler(points)(cells), geometry.positions(self.mesh, points, cells)
        with raising_on_all_ranks(self.comm):
            require_finite(self.name, values.reshape(-1, *self.shape), where.reshape(-1, 3))
        return values

    def on_sides(self, cells: Array, sides: Array, points: Array) -> Array:
        """Values (facets, points, *shape) at reference facet ``points``."""
        cell, values = self.mesh.basix_cell(), np.zeros((len(cells), len(points), *self.shape))
        by_side = connectivity.facet_points(cell, points)
        if self.expression is not None and _facet_quantities(self._checked_expression()):
            return _on_each_side(self._compiler, self.expression, cells, sides, by_side)
        if isinstance(self._callable, WithNormal):
            frames = geometry.side_frames(self.mesh, cells, sides, points)[:2]
            rows = np.dstack([np.pad(v, ((0, 0), (0, 0), (0, 3 - v.shape[2]))) for v in frames])
            return self._at(rows.reshape(-1, 6)).reshape(values.shape)
        sample = self.sampler(np.concatenate(by_side)) if self.expression is not None else None
        for side, reference in enumerate(by_side):
            chosen, own = sides == side, slice(side * len(points), (side + 1) * len(points))
            # A callable is asked on its own facets only.
            values[chosen] = (
                sample(cells[chosen])[:, own] if sample else self.sampler(reference)(cells[chosen])
            )
        return values

    def _at(self, points: Array) -> Array:
        if self._callable is not None:
            with raising_on_all_ranks(self.comm):
                return call_on_points(self.name, self._callable, points, self.shape, self._hint)
        values = values_at_own_points(self._foreign, points, self.comm, self.name, self._tolerance)
        with raising_on_all_ranks(self.comm):
            require_finite(self.name, values, points[:, :3])
        return values

    def _with_sides(self, points: Array, cells: Array) -> Array:
        """Rows from points (cells, n, 3). A source that jumps also gets a point inside the cell."""
        if self._foreign is None or not self._foreign_jumps:
            return points.reshape(-1, 3, order="F")
        towards = geometry.positions(self.mesh, middle(self.mesh.basix_cell()), cells) - points
        # The way to the centre may meet the interface at a flat angle.
        step = 10 * node_round_off(self._foreign.function_space.mesh)
        step += _SIDE_STEP * np.abs(self.mesh.geometry.x).max(initial=0)
        lengths = np.linalg.norm(towards, axis=2, keepdims=True)
        inside = points + towards * (step / np.maximum(lengths, step / _LONGEST_SIDE_STEP))
        return np.dstack([points, inside]).reshape(-1, 6, order="F")

    def _checked_expression(self) -> Expr:
        for function in ufl.algorithms.extract_coefficients(self.expression):
            # Stale ghosts, left by a user's own solve, would corrupt the cells at partition edges.
            function.x.scatter_forward()
        with raising_on_all_ranks(self.comm):
            for leaf in ufl.corealg.traversal.traverse_unique_terminals(self.expression):
                if isinstance(leaf, fem.Function):
                    require_finite(self.name, leaf.x.array)
                elif isinstance(leaf, fem.Constant | ufl.classes.RealValue):
                    value = leaf.value if isinstance(leaf, fem.Constant) else float(leaf)
                    require_finite(self.name, np.asarray(value))
        return self.expression


def _on_twin(leaf: Expr, twin: Patch) -> Expr:
    """A constant, function or geometric quantity on another mesh with the same topology."""
    mesh, dim = twin.mesh, twin.mesh.topology.dim
    if isinstance(leaf, fem.Constant):
        return fem.Constant(mesh, leaf.value)
    if not isinstance(leaf, fem.Function):
        return type(leaf)(mesh.ufl_domain())
    own = leaf.function_space._cpp_object
    space = type(own)(mesh._cpp_object, own.element, own.dofmap)
    carried = fem.Function(fem.FunctionSpace(mesh, leaf.ufl_element(), space), leaf.x)
    if leaf.ufl_element() not in ufl.H1:
        return carried
    # Its nodes have moved, so its slope must carry the values to their new places.
    space = spaces.lagrange_space(mesh, 2, (dim,))
    places = geometry.positions(twin.whole, space.element.interpolation_points, twin.parents)
    spaces.node_values(old := fem.Function(space))[space.dofmap.list] = places[..., :dim]
    step = ufl.inv(ufl.grad(old)) * (ufl.SpatialCoordinate(mesh) - old)
    return carried + ufl.dot(ufl.grad(carried), step)


def _holds_ufl(value: object) -> bool:
    if isinstance(value, list | tuple):
        return any(map(_holds_ufl, value))
    return isinstance(value, Expr)


class PiecewiseField(Field):
    """A sum of fields, each with a factor on every local cell. It can only be sampled."""

    def __init__(self, name: str, pieces: list[tuple[Array, Field]]) -> None:
        super().__init__(name, 0, pieces[0][1].shape, pieces[0][1]._compiler)
        self._pieces = pieces
        self.may_hide_detail = any(field.may_hide_detail for _, field in pieces)

    @property
    def is_zero(self) -> bool:
        """Whether every piece is."""
        return all(field.is_zero for _, field in self._pieces)

    def sampler(self, points: Array) -> Callable[[Array], Array]:
        """Each piece is asked only where it counts."""
        samplers = [(factors, field.sampler(points)) for factors, field in self._pieces]

        def sample(cells: Array) -> Array:
            values = np.zeros((len(cells), len(points), *self.shape))
            for factors, of_piece in samplers:
                own = factors[cells] != 0
                values[own] += (factors[cells[own]] * of_piece(cells[own]).T).T
            return values

        return sample


class _Restricted(Field):
    """A ``whole`` field in the ``parents`` of a patch's cells. It can only be sampled."""

    def __init__(self, whole: Field, parents: Array, compiler: Compiler) -> None:
        super().__init__(whole.name, 0, whole.shape, compiler)
        self._whole, self._parents = whole, parents
        self.may_hide_detail = whole.may_hide_detail

    @property
    def is_zero(self) -> bool:
        return self._whole.is_zero

    def sampler(self, points: Array) -> Callable[[Array], Array]:
        sample = self._whole.sampler(points)
        return lambda cells: sample(self._parents[cells])

    def on_sides(self, cells: Array, sides: Array, points: Array) -> Array:
        return self._whole.on_sides(self._parents[cells], sides, points)


def _facet_quantities(expression: Expr) -> list[Expr]:
    """The geometric quantities in an expression that exist on facets only."""
    found = ufl.algorithms.extract_type(expression, ufl.classes.GeometricFacetQuantity)
    return sorted(found, key=str)


def _on_each_side(
    compiler: Compiler, expression: Expr, cells: Array, sides: Array, by_side: Array
) -> Array:
    """Values (facets, points, *shape) at the cell points ``by_side`` of each side. Collective.

    DOLFINx turns and mirrors facet points to suit the facet's vertices, so they are taken as cell
    points here, and the facet's normal and size are supplied side by side.
    """
    mesh, count = compiler.mesh, by_side.shape[1]
    outward = fem.Constant(mesh, np.zeros(mesh.topology.dim))
    normal = ufl.JacobianInverse(mesh).T * outward
    expression = ufl.replace(
        expression, {ufl.FacetNormal(mesh): normal / ufl.sqrt(ufl.dot(normal, normal))}
    )
    centre, sizes = middle(connectivity.facet_shape(mesh.basix_cell())), []
    for quantity in _facet_quantities(expression):
        holder = fem.Function(spaces.broken_space(mesh, 0, quantity.ufl_shape))
        size = compiler.evaluator(quantity, centre)(np.column_stack([cells, sides]))
        sizes.append((holder, size))
        expression = ufl.replace(expression, {quantity: holder})

    evaluate = compiler.evaluator(expression, np.concatenate(by_side))
    values = np.zeros((len(cells), count, *expression.ufl_shape))
    for side, direction in enumerate(basix.cell.facet_outward_normals(mesh.basix_cell())):
        chosen, outward.value = sides == side, direction
        for holder, size in sizes:
            nodal = spaces.node_values(holder)
            rows = holder.function_space.dofmap.list[cells[chosen], 0]
            nodal[rows] = size[chosen].reshape(len(rows), nodal.shape[1])
        values[chosen] = evaluate(cells[chosen])[:, side * count : (side + 1) * count]
    return values
