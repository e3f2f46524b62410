"""The compile cache, progress messages, threads and memory."""

import gc
import weakref

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from launch import python
from meshes import unit
from threadpoolctl import threadpool_info, threadpool_limits

import beltrami_fenicsx as bf
from beltrami_fenicsx.runtime import compiler, progress


def solve(domain=None, **options):
    boundaries = {(1, 2, 3, 4): bf.Dirichlet(np.eye(2))}
    return bf.StressProblem(
        domain or unit(2, 2), bf.PlaneStress(0.3), boundaries=boundaries, **options
    ).solve()


def compile_area(cache):
    mesh = unit(2, 1).mesh
    compiler.Compiler(mesh, {"cache_dir": cache, "timeout": 2}).form(1 * ufl.dx(mesh))
    return sorted(cache.rglob("*.so"))


def test_unlike_cpus_do_not_share_kernels(tmp_path, monkeypatch):
    for count, cpu in enumerate(["one", "other"], start=1):
        monkeypatch.setattr(compiler, "cpu_fingerprint", lambda cpu=cpu: cpu)
        assert len(compile_area(tmp_path)) == count


def test_a_killed_compile_does_not_block_the_cache(tmp_path):
    compile_area(tmp_path)
    for finished in [*tmp_path.rglob("*.cached"), *tmp_path.rglob("*.so")]:
        finished.unlink()
    assert len(compile_area(tmp_path)) == 1


def test_compiling_and_long_solves_are_reported_unless_silenced(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(progress, "_SECONDS_BETWEEN_REPORTS", 0)
    monkeypatch.setattr(progress, "_enabled", True)
    options = {"solver": "multigrid", "jit_options": {"cache_dir": tmp_path}}
    solve(**options)
    assert capsys.readouterr().err.count("compiling") == 1
    solve(**options)
    printed = capsys.readouterr().err
    assert "iteration 1" in printed and "compiling" not in printed
    bf.set_progress(False)
    solve(**options)
    assert capsys.readouterr().err == ""


@pytest.mark.parallel
def test_ranks_use_one_blas_thread_each():
    threads = set()

    def body_force(x):
        threads.update(pool["num_threads"] for pool in threadpool_info())
        return 0 * x[:2]

    with threadpool_limits(2):
        solve(unit(2, 4), body_force=body_force)
    assert max(threads) == (1 if MPI.COMM_WORLD.size > 1 else 2)


def test_solving_keeps_no_mesh_alive():
    mesh = weakref.ref(solve(solver="multigrid").mesh.ufl_domain())
    gc.collect()
    assert mesh() is None


@pytest.mark.parametrize(
    ("before", "frozen"), [("", True), ("from mpi4py import MPI; import dolfinx", False)]
)
def test_objects_are_kept_from_the_collector_only_if_none_can_be_a_mesh(before, frozen):
    script = (
        f"{before}\nimport gc, beltrami_fenicsx as bf; bf.box; print(gc.get_freeze_count() > 0)"
    )
    assert python("-c", script).stdout.strip() == str(frozen)
