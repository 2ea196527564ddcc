FROM debian:13-slim

# The stack has a layer of its own, so a change to crom does not compile PETSc again.
COPY requirements.lock /opt/crom/source/
COPY scripts/setup.sh /opt/crom/source/scripts/
RUN CROM_CACHE=/tmp/wheels /opt/crom/source/scripts/setup.sh --venv /opt/crom/venv --stack-only \
    && rm -rf /tmp/wheels /root/.cache /var/lib/apt/lists/*

COPY pyproject.toml README.md /opt/crom/source/
COPY crom_cli /opt/crom/source/crom_cli
COPY configs /opt/crom/source/configs
RUN /opt/crom/venv/bin/pip install --no-cache-dir --no-deps --no-build-isolation /opt/crom/source \
    && /opt/crom/venv/bin/python -m crom_cli.kernels.compiler \
    && install -d -m 1777 /work

# Any user id can run it, with or without a home: compiled forms and font lists go to /tmp.
ENV PATH=/opt/crom/venv/bin:$PATH \
    HOME=/tmp \
    XDG_CACHE_HOME=/tmp/cache \
    CROM_THREADS=1 \
    OMP_NUM_THREADS=1 \
    OPENBLAS_NUM_THREADS=1
USER 1000:1000
WORKDIR /work
ENTRYPOINT ["crom"]
CMD ["--help"]
