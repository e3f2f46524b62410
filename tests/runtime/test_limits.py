"""The absurd is refused before anything large is made."""

import platform

import numpy as np
import pytest
from fuzz import mutants
from meshes import annulus, unit

import beltrami_fenicsx as bf
from beltrami_fenicsx.cli import formulas
from beltrami_fenicsx.cli.case import read_case
from beltrami_fenicsx.cli.main import main
from beltrami_fenicsx.runtime import memory, startup

PLATE, PULL = bf.PlaneStress(0.3), {(1, 2): bf.Pressure(-1)}
ALL_ROUND = {(1, 2, 3, 4): bf.Dirichlet(0)}


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: bf.LoadProblem(unit(2, 1), PLATE, degree=30), "limit of 20 in 2D"),
        (lambda: bf.LoadProblem(unit(3, 1), bf.Solid(0.3), degree=11), "limit of 10 in 3D"),
        (lambda: bf.StressProblem(unit(2, 1), PLATE, boundaries={}, degree=300), "limit of 20"),
        (
            lambda: bf.StressProblem(
                unit(2, 1), PLATE, boundaries=ALL_ROUND, quadrature_degree=999
            ),
            "limit of 100",
        ),
        (lambda: bf.mapped(unit(2, 1), lambda x: x[:2], degree=10**9), "limit of 20"),
        (lambda: unit(3, 10**5), "grid of 1,000,000,000,000,000 cells needs at least"),
        (
            lambda: bf.LoadProblem(unit(2, 1), PLATE).solve().along((0, 0), (1, 1), count=10**12),
            "limit",
        ),
    ],
)
def test_refused(make, message):
    with pytest.raises(ValueError, match=message):
        make()


def test_the_highest_degree_still_solves():
    solution = bf.LoadProblem(unit(2, 1), PLATE, boundaries=PULL, degree=20).solve()
    assert solution.error(np.diag([1, 0])) < 1e-8


@pytest.mark.parallel
@pytest.mark.three_ranks
def test_a_problem_that_cannot_fit_says_so_before_it_starts(monkeypatch):
    domain = unit(2, 60)
    # 60² cells have 43,200 unknowns, of 350 bytes each on all ranks together.
    monkeypatch.setenv("BELTRAMI_MEMORY_GB", "0.015")
    with pytest.raises(
        ValueError, match=r"3,600 cells at degree 2 needs at least 0.0151.* 0.015 GB free"
    ):
        bf.LoadProblem(domain, PLATE, boundaries=PULL)
    bf.StressProblem(domain, PLATE, boundaries=ALL_ROUND)
    cube = bf.StressProblem(
        unit(3, 8), bf.Solid(0.3), boundaries={(*range(1, 7),): bf.Dirichlet(0)}, solver="direct"
    )
    with pytest.raises(ValueError, match=r"Factorising 29,478 unknowns.*solver = .auto"):
        cube.solve()


@pytest.mark.parallel
def test_a_tolerance_keeps_its_last_step_when_memory_ends(monkeypatch):
    boundaries = {("x0", "y0"): bf.Symmetry(), "inner": bf.Pressure(1)}
    problem = bf.LoadProblem(annulus(2, 2, cell_type="triangle"), PLATE, boundaries=boundaries)
    monkeypatch.setenv("BELTRAMI_MEMORY_GB", "1e-6")
    with pytest.warns(bf.StressWarning, match="not reached.*limit of the memory"):
        assert problem.solve(tolerance=0.01).mesh is problem.domain.mesh


@pytest.mark.parametrize(
    ("line", "files", "free"),
    [
        ("0::/job", {}, 2048 + 1024),
        ("0::/a/b", {"a/memory.max": 5, "a/b/memory.max": "max", "memory.max": 9}, 5 + 1024),
        ("0::/a/b", {"a/b/memory.max": 5, "a/memory.swap.max": 0}, 5),
        ("0::/a", {"a/memory.max": 5, "a/memory.swap.max": 2}, 7),
        ("0::/a", {"a/memory.max": 5, "a/memory.swap.max": 9999}, 5 + 1024),
        ("4:memory:/a\n3:cpu:/x", {"memory/a/memory.limit_in_bytes": 5, "x/memory.max": 1}, 1029),
        (
            "4:memory:/a",
            {"memory/a/memory.limit_in_bytes": 5, "memory/a/memory.memsw.limit_in_bytes": 6},
            6,
        ),
    ],
)
def test_the_limits_of_a_batch_job_count(tmp_path, monkeypatch, line, files, free):
    monkeypatch.delenv("BELTRAMI_MEMORY_GB", raising=False)
    named = {f"sys/fs/cgroup/{name}": value for name, value in files.items()}
    named |= {"proc/self/cgroup": line, "proc/meminfo": "MemAvailable: 2 kB\nSwapFree: 1 kB"}
    for name, content in named.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{content}\n")
    assert memory.free_bytes(tmp_path) == free


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("degree = 30", "limit of 20"),
        ("degree = 300", "limit of 20"),
        ("degree = " + "9" * 400, "64 bits"),
        ("body_force = " + "[" * 5000 + "]" * 5000, "20 deep"),
        ("body_force = " + "[" * 100 + "]" * 100, "20 deep"),
        ("a = " + "{a = " * 5000 + "1" + "}" * 5000, "20 deep"),
        ("a." * 100_000 + "a = 1", "20 deep"),
        ("[" + "a." * 100_000 + "a]", "20 deep"),
        ("#" * 11_000_000, "11 MB"),
    ],
    ids=range(9),
)
def test_a_case_gets_one_message(tmp_path, capsys, line, message):
    main(["init", str(tmp_path)])
    case = tmp_path / "case.toml"
    case.write_text(case.read_text().replace("degree = 3", line))
    assert main(["solve", str(case)]) == 1
    (error,) = capsys.readouterr().err.splitlines()
    assert error.startswith("error:") and message in error


def test_a_mutated_formula_has_values_or_is_refused():
    text = (
        b"where(x < 1 and not y >= 2e-3, hypot(x, y)^2 / -3.5, max(sin(pi*z), 10**400 - exp(nx)))"
    )
    points, tally = np.random.default_rng(0).normal(size=(6, 5)), [0, 0]
    for mutant in mutants(text, 2000):
        try:
            with np.errstate(all="ignore"):
                values = formulas.parse(mutant.decode(errors="replace"), normal=True)(points)
        except ValueError:
            tally[1] += 1
        else:
            assert values.shape == (5,) and values.dtype == float
            tally[0] += 1
    assert min(tally) > 50


@pytest.mark.filterwarnings("ignore::beltrami_fenicsx.StressWarning")
def test_a_mutated_case_is_read_or_refused(tmp_path):
    main(["init", str(tmp_path)])
    case, tally = tmp_path / "case.toml", [0, 0]
    lines = [line.partition("#")[0] for line in case.read_text().splitlines()]
    for mutant in mutants("\n".join(filter(str.strip, lines)).encode(), 150):
        case.write_bytes(mutant)
        try:
            read_case(case)
            tally[0] += 1
        except (ValueError, OSError):
            tally[1] += 1
    assert min(tally) > 5


@pytest.mark.parametrize(("version", "named"), [("2.28", True), ("2.34", False)])
def test_an_old_glibc_is_named(monkeypatch, version, named):
    monkeypatch.setattr(platform, "libc_ver", lambda: ("glibc", version))
    assert "glibc 2.34" in startup._cure()
    assert (f"glibc is {version}, which is too old" in startup._cure()) == named
