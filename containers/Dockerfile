# From the root of the repository:  docker build -f containers/Dockerfile -t heatinv .
# Any Debian 13 for x86_64 will do as the base. Name it by its digest to pin that too.
ARG BASE=debian:13-slim
FROM ${BASE}

# The list of what gmsh and the form compiler need is kept in one place, for `make setup` and for this.
RUN --mount=type=bind,source=scripts,target=/scripts \
    bash /scripts/system-packages.sh ca-certificates python3-dev python3-venv \
    && apt-get clean && rm -rf /var/lib/apt/lists/*

# For a site with its own package index, or with its own certificate authority (the secret `certificates`).
ARG PIP_INDEX_URL
RUN --mount=type=bind,target=/source --mount=type=secret,id=certificates \
    set -eu; cd /source; \
    if [ -s /run/secrets/certificates ]; then \
        export SSL_CERT_FILE=/run/secrets/certificates PIP_CERT=/run/secrets/certificates; \
    fi; \
    if [ -n "${PIP_INDEX_URL:-}" ]; then export UV_DEFAULT_INDEX="$PIP_INDEX_URL"; else unset PIP_INDEX_URL; fi; \
    python3 -m venv /opt/heatinv; \
    /opt/heatinv/bin/pip install --quiet --no-cache-dir --target /tmp/uv --constraint requirements.lock uv; \
    /tmp/uv/bin/uv pip install --quiet --no-cache --compile-bytecode --python /opt/heatinv/bin/python \
        --constraint requirements.lock --build-constraint requirements.lock '.[fem,formats,camera,sampling]'; \
    rm -rf /tmp/uv; \
    useradd --uid 1000 --no-create-home --home-dir /tmp heatinv; \
    install -d -o heatinv /data

# Compiled forms and fonts are cached under HOME, which must be writable whatever --user is given.
ENV PATH=/opt/heatinv/bin:/usr/local/bin:/usr/sbin:/usr/bin HOME=/tmp LANG=C.UTF-8 OMP_NUM_THREADS=1
USER 1000
WORKDIR /data
CMD ["heatinv", "--help"]
