"""Where a picture goes: into a file or a notebook by Matplotlib, or into a window by PyVista."""

import io
import os
import subprocess
import sys
from functools import cache
from importlib import import_module
from pathlib import Path

from ..runtime.files import PathLike, replacing_on_success
from .pictures.scene import Scene

_TRIAL_RENDER = (
    "import pyvista; p = pyvista.Plotter(off_screen=True, window_size=(8, 8)); "
    "p.add_mesh(pyvista.Cube()); p.screenshot(return_img=True)"
)


def draw(scene: Scene, screenshot: PathLike | None) -> None:
    """Write a picture or, without a path, show it."""
    from .pictures import by_matplotlib  # Both libraries are slow to import.

    notebook = "ipykernel" in sys.modules and hasattr(
        sys.modules["IPython"].get_ipython(), "kernel"
    )
    screen = sys.platform != "linux" or any(map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY")))
    if screenshot is not None:
        with replacing_on_success(picture_path(screenshot)) as scratch:
            by_matplotlib.draw(scene, scratch)
    elif notebook:
        by_matplotlib.draw(scene, picture := io.BytesIO())
        inline = import_module("IPython.display")
        inline.display(inline.Image(picture.getvalue()))
    elif screen and _opengl_works():
        from .pictures import by_pyvista

        by_pyvista.show(scene)
    else:
        raise ValueError("There is no screen to show the plot on; pass screenshot='plot.png'.")


def picture_path(path: PathLike) -> Path:
    """Raise unless it is that of a picture."""
    if Path(path).suffix.lower() not in (".png", ".jpg", ".jpeg"):
        raise ValueError(f"Cannot write the picture {path}; end its name in .png or .jpg.")
    return Path(path)


@cache
def _opengl_works() -> bool:
    """Without OpenGL, VTK kills the process instead of raising; so try it in another one."""
    trial = subprocess.run([sys.executable, "-c", _TRIAL_RENDER], capture_output=True, check=False)
    return trial.returncode == 0
