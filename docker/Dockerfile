# Build from the repository's root with `make docker`.
ARG BASE=debian:trixie-slim
FROM ${BASE}

# FEniCSx compiles kernels at run time, and OSMesa draws without a screen.
RUN apt-get update \
    && apt-get install --yes --no-install-recommends \
        gcc libc6-dev libosmesa6 python3.13 python3.13-dev python3.13-venv \
    && rm -rf /var/lib/apt/lists/*

# Every Python package comes from docker/wheels, at the version in constraints.txt.
RUN --mount=type=bind,source=docker/wheels,target=/wheels \
    python3.13 -m venv /opt/beltrami \
    && /opt/beltrami/bin/pip install --no-cache-dir --no-index --find-links /wheels \
        "beltrami_fenicsx[solver]" \
    && useradd --create-home --uid 1000 beltrami \
    && install --directory --owner beltrami /work \
    && install --directory --mode 1777 /cache

# Nothing is compiled into the image, since kernels are tuned to the CPU that runs them.
# /cache is open to all, so that any `docker run --user` works; mount it to keep the kernels.
ENV PATH=/opt/beltrami/bin:${PATH} \
    XDG_CACHE_HOME=/cache \
    MPLCONFIGDIR=/cache/matplotlib \
    VTK_DEFAULT_OPENGL_WINDOW=vtkOSOpenGLRenderWindow
USER beltrami
WORKDIR /work
CMD ["beltrami", "--help"]
