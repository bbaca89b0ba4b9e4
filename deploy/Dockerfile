# From the top of the repository:  docker build -f deploy/Dockerfile -t beamtrack:0.1.0 .
FROM python:3.11-slim AS build
WORKDIR /source
COPY pyproject.toml README.md LICENSE ./
COPY beamtrack beamtrack
COPY estimators estimators
COPY instrument_sim instrument_sim
COPY streamer streamer
RUN python -m venv /opt/beamtrack && /opt/beamtrack/bin/pip install --no-cache-dir .

FROM python:3.11-slim
RUN useradd --uid 10001 --user-group --no-create-home --home-dir /data beamtrack \
    && install -d -o beamtrack -g beamtrack /data /var/cache/beamtrack
COPY --from=build /opt/beamtrack /opt/beamtrack
# Kernels are compiled for the CPU they run on, so they go in a volume and not in the image.
ENV PATH=/opt/beamtrack/bin:$PATH \
    NUMBA_CACHE_DIR=/var/cache/beamtrack \
    MPLCONFIGDIR=/var/cache/beamtrack/matplotlib \
    PYTHONUNBUFFERED=1
VOLUME ["/data", "/var/cache/beamtrack"]
WORKDIR /data
# A number, so that Kubernetes can verify runAsNonRoot.
USER 10001:10001
EXPOSE 5555 5556 8080
# The first start compiles the kernels, which takes minutes on a busy host.
HEALTHCHECK --interval=10s --start-period=600s \
    CMD ["python", "-c", "import urllib.request as r; r.build_opener(r.ProxyHandler({})).open('http://127.0.0.1:8080/readyz', timeout=3)"]
ENTRYPOINT ["beamtrack"]
CMD ["serve", "--input", "tcp://0.0.0.0:5555", "--input-bind", "--output", "tcp://0.0.0.0:5556", "--http", "0.0.0.0:8080", "--http-check-host"]
