"""Pictures and summaries in a notebook and in a window."""

import base64
import io

import matplotlib.image
import numpy as np
import pytest
import pyvista
from jupyter_client.manager import start_new_kernel
from launch import ROOT

import beltrami_fenicsx as bf
from beltrami_fenicsx.output import plots

CELL = """
import beltrami_fenicsx as bf
loads = {"right": bf.Traction((100, 0)), ("left", "bottom"): bf.Symmetry()}
problem = bf.LoadProblem(bf.read_mesh("demos/plate.msh"), bf.PlaneStress(0.3), boundaries=loads)
solution = problem.solve(tolerance=0.01, quantity="max_principal")
solution.plot()
solution
"""


@pytest.mark.slow
def test_a_notebook_shows_the_picture_and_the_summary_with_no_screen(monkeypatch):
    monkeypatch.delenv("DISPLAY", raising=False)
    manager, client = start_new_kernel(cwd=ROOT)
    messages = []
    try:
        reply = client.execute_interactive(CELL, timeout=200, output_hook=messages.append)
    finally:
        client.stop_channels()
        manager.shutdown_kernel(now=True)
    assert reply["content"]["status"] == "ok"
    picture, summary = (one["content"]["data"] for one in messages if "data" in one["content"])
    pixels = matplotlib.image.imread(io.BytesIO(base64.b64decode(picture["image/png"])))[..., :3]
    assert (np.ptp(pixels, axis=2) > 0.1).mean() > 0.2
    assert "Hot spots of max principal stress" in summary["text/plain"]
    assert "within the tolerance of 1 %" in summary["text/plain"]


@pytest.mark.slow
def test_a_window_holds_the_body(monkeypatch):
    if not plots._opengl_works():
        pytest.skip("needs OpenGL")
    shown = []
    monkeypatch.setenv("WAYLAND_DISPLAY", "any")
    monkeypatch.setattr(pyvista, "OFF_SCREEN", True)
    monkeypatch.setattr(pyvista.Plotter, "show", lambda own: shown.append(own.screenshot()))
    bending = bf.Dirichlet(lambda x: [[x[1], 0, 0], [0, 0, 0], [0, 0, 0]])
    cube = bf.box((0, 0, 0), (1, 1, 1), (2, 2, 2))
    bf.StressProblem(cube, bf.Solid(0.3), boundaries={(1, 2, 3, 4, 5, 6): bending}).solve().plot()
    assert (np.ptp(shown[0], axis=2) > 25).mean() > 0.1
