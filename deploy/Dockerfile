# From the checkout's root: docker build --file deploy/Dockerfile --tag peakpool .

FROM python:3.11-slim AS build
WORKDIR /source
COPY LICENSE README.md pyproject.toml requirements.txt ./
COPY peakpool peakpool
COPY schemas schemas
COPY tasks tasks
COPY flows flows
RUN python -m venv /opt/peakpool \
    && /opt/peakpool/bin/pip install --no-cache-dir --constraint requirements.txt ".[dask]"

FROM python:3.11-slim
COPY --from=build /opt/peakpool /opt/peakpool
# With HOME in /tmp it runs as any user, such as the owner of the pool's folder.
# The last three are for the prefect and dask commands, as peakpool's own set them themselves.
ENV PATH=/opt/peakpool/bin:$PATH \
    HOME=/tmp \
    DO_NOT_TRACK=1 \
    PREFECT_SERVER_ANALYTICS_ENABLED=false \
    PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY=false
USER 1000:1000
WORKDIR /pool
CMD ["peakpool", "serve"]
