"""The package's own warning and error types. Bad input raises ValueError or TypeError."""


class StressWarning(UserWarning):
    """The computed stress may be wrong, or may not mean what it seems to."""


class ConvergenceError(RuntimeError):
    """A linear solver did not reach its tolerance, so no stress is returned."""


class MeshWarning(UserWarning):
    """A mesh file was changed, or part of it left out, to make it usable."""
