# Any image with Python 3.11 or later, its venv module, sh and useradd.
ARG BASE_IMAGE=python:3.13-slim

FROM ${BASE_IMAGE} AS build
ARG EXTRAS=postgres,mysql,apprise
WORKDIR /src
COPY pyproject.toml constraints.txt README.md ./
COPY rarewatch rarewatch
RUN python3 -m venv /opt/rarewatch \
    && /opt/rarewatch/bin/pip install --no-cache-dir -c constraints.txt ".[${EXTRAS}]"
COPY deploy/docker/entrypoint deploy/docker/healthcheck /opt/rarewatch/bin/

FROM ${BASE_IMAGE}
RUN useradd --no-log-init --uid 9817 --user-group --home-dir /var/lib/rarewatch --shell /usr/sbin/nologin rarewatch \
    && install -d -o 9817 -g 9817 -m 0750 /var/lib/rarewatch \
    && install -d /etc/rarewatch
COPY --from=build /opt/rarewatch /opt/rarewatch
ENV PATH=/opt/rarewatch/bin:/usr/local/bin:/usr/bin:/bin \
    PYTHONUNBUFFERED=1
# By number, so that Kubernetes can verify runAsNonRoot.
USER 9817:9817
WORKDIR /var/lib/rarewatch
# The folder, not the file: SQLite keeps -wal, -shm and .lock files beside the state.
VOLUME /var/lib/rarewatch
EXPOSE 9817
HEALTHCHECK --interval=30s --timeout=10s --start-period=2m CMD ["/opt/rarewatch/bin/healthcheck"]
ENTRYPOINT ["/opt/rarewatch/bin/entrypoint"]
CMD ["run", "/etc/rarewatch/rarewatch.yaml", "--state", "/var/lib/rarewatch/rarewatch.db"]
