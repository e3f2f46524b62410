"""The public names, each with its module. Importing the package reads this file."""

from . import forms as forms
from .assessment.hot_spots import HotSpot as HotSpot
from .boundary.conditions import (
    Bearing as Bearing,
    Dirichlet as Dirichlet,
    Displacement as Displacement,
    Fixed as Fixed,
    Force as Force,
    Moment as Moment,
    Neumann as Neumann,
    Pressure as Pressure,
    Sliding as Sliding,
    Spring as Spring,
    Symmetry as Symmetry,
    Traction as Traction,
)
from .boundary.selectors import (
    at_point as at_point,
    on_cylinder as on_cylinder,
    on_plane as on_plane,
    on_sphere as on_sphere,
    within as within,
)
from .driver.curving import curved as curved
from .driver.problems import (
    LoadProblem as LoadProblem,
    StressProblem as StressProblem,
    recover_stress as recover_stress,
)
from .driver.reading import mesh_cad as mesh_cad, read_mesh as read_mesh, read_stress as read_stress
from .driver.solution import Solution as Solution, load_solution as load_solution
from .errors import (
    ConvergenceError as ConvergenceError,
    MeshWarning as MeshWarning,
    StressWarning as StressWarning,
)
from .fem.fields import Transfer as Transfer
from .forms import (
    Axisymmetric as Axisymmetric,
    PlaneStrain as PlaneStrain,
    PlaneStress as PlaneStress,
    Solid as Solid,
)
from .mesh.domain import Domain as Domain
from .mesh.generators import box as box, mapped as mapped, rectangle as rectangle
from .problems.cases import LoadCase as LoadCase
from .results.quantities import cylindrical as cylindrical
from .results.resultants import Linearised as Linearised, Resultant as Resultant
from .runtime.progress import set_progress as set_progress
from .version import __version__ as __version__
