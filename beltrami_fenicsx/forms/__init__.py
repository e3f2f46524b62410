"""Materials, tensor calculus and variational forms. Plain UFL: no DOLFINx and no PETSc."""

from .arguments import as_stress as as_stress
from .calculus import (
    Anti as Anti,
    Curl as Curl,
    Inc as Inc,
    Rot as Rot,
    airy as airy,
    airy_stress as airy_stress,
    axl as axl,
    beltrami_stress as beltrami_stress,
    hess as hess,
    maxwell_stress as maxwell_stress,
    morera_stress as morera_stress,
    rot as rot,
    rot_Rot as rot_Rot,
)
from .displacement import (
    displacement_energy as displacement_energy,
    displacement_forms as displacement_forms,
    displacement_stress as displacement_stress,
    mixed_forms as mixed_forms,
    mixed_stress as mixed_stress,
)
from .invariants import (
    full_stress as full_stress,
    mean_stress as mean_stress,
    principal_stresses as principal_stresses,
    von_mises as von_mises,
)
from .loads import (
    Guide as Guide,
    Loads as Loads,
    load_forms as load_forms,
    load_functional as load_functional,
    recovery_forms as recovery_forms,
    stress_and_rotation as stress_and_rotation,
)
from .materials import Material as Material
from .models import (
    Axisymmetric as Axisymmetric,
    PlaneStrain as PlaneStrain,
    PlaneStress as PlaneStress,
    Solid as Solid,
)
from .stress import (
    bilinear_form as bilinear_form,
    coefficients as coefficients,
    critical_omega as critical_omega,
    default_omega as default_omega,
    energy_functional as energy_functional,
    linear_form as linear_form,
    neumann_flux as neumann_flux,
    stress_forms as stress_forms,
    trace_forms as trace_forms,
)

__all__ = sorted(name for name, value in vars().items() if callable(value))
