# Build from the top of the repository: docker build -f docker/Dockerfile -t lvfem .
# The base can be any glibc Linux that has micromamba and CA certificates.
ARG BASE_IMAGE=mambaorg/micromamba:2.0.5
FROM ${BASE_IMAGE}
USER root

COPY environment.yml /tmp/environment.yml
RUN sed '/# Development tools/,$d' /tmp/environment.yml > /tmp/runtime.yml \
    && CONDA_PKGS_DIRS=/tmp/packages micromamba create --yes --quiet --root-prefix /tmp/mamba \
        --prefix /opt/lvfem/env --file /tmp/runtime.yml \
    && rm -rf /tmp/packages /tmp/mamba /tmp/*.yml /root/.cache

# HOME and the caches suit any --user id.
ENV PATH=/opt/lvfem/env/bin:$PATH \
    CONDA_PREFIX=/opt/lvfem/env \
    PROJ_DATA=/opt/lvfem/env/share/proj \
    GDAL_DATA=/opt/lvfem/env/share/gdal \
    HOME=/tmp \
    XDG_CACHE_HOME=/opt/lvfem/cache \
    MPLCONFIGDIR=/opt/lvfem/cache/matplotlib \
    PYTHONNOUSERSITE=1 \
    LVFEM_CONTAINER=1

COPY pyproject.toml README.md LICENSE /tmp/source/
COPY lvfem /tmp/source/lvfem
# A tiny run compiles the demos' forms, for any x86-64 processor. The C kernels are kept by processor,
# so another one compiles its own, in a second or two.
RUN pip install --quiet --no-deps --no-build-isolation --no-cache-dir --root-user-action=ignore /tmp/source \
    && python -m lvfem.demo droplet --set 'habitat.cells=[8,8]' --set time.end=1 --out /tmp/warm > /dev/null \
    && python -m lvfem.demo droplet --accurate --set time.end=1 --set output.pictures=false --out /tmp/more > /dev/null \
    && test -f /tmp/warm/pictures/overview.png \
    && chmod -R a+rwX /opt/lvfem/cache \
    && find /tmp -mindepth 1 -delete

# /work stays root's, so that a run with nothing mounted there is told so, and does not lose its results.
WORKDIR /work
USER 1000:1000
# No shell in between: `docker stop` signals the command itself.
ENTRYPOINT []
CMD ["python", "-m", "lvfem.demo", "droplet"]
