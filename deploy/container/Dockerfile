# From the project's root: docker build -f deploy/container/Dockerfile -t vswatch .
# ObsPy has no wheel for 64-bit ARM. The full image has the C compiler that builds it, and the slim one runs the result.
FROM python:3.11-bookworm AS build
WORKDIR /source
COPY pyproject.toml constraints.txt README.md ./
COPY daemon daemon
COPY processors processors
RUN python -m venv /opt/vswatch && /opt/vswatch/bin/pip install --no-cache-dir --constraint constraints.txt .

FROM python:3.11-slim-bookworm
COPY --from=build /opt/vswatch /opt/vswatch
# rasterio's wheel needs this library, which the slim image lacks.
# hadolint ignore=DL3008
RUN apt-get update && apt-get install --yes --no-install-recommends libexpat1 && rm -rf /var/lib/apt/lists/*
RUN useradd --no-log-init --uid 10001 --user-group --home-dir /var/lib/vswatch vswatch \
    && install -d -o vswatch -g vswatch /var/lib/vswatch /var/cache/vswatch
ENV PATH=/opt/vswatch/bin:$PATH NUMBA_CACHE_DIR=/var/cache/vswatch/numba MPLCONFIGDIR=/var/cache/vswatch/matplotlib
USER 10001:10001
VOLUME ["/var/lib/vswatch", "/var/cache/vswatch"]
EXPOSE 9464
HEALTHCHECK --start-period=30s CMD ["python", "-c", "import http.client as h; c = h.HTTPConnection('127.0.0.1', 9464, timeout=5); c.request('GET', '/healthz'); assert c.getresponse().status == 200"]
ENTRYPOINT ["vswatch"]
CMD ["run", "/etc/vswatch/vswatch.yaml"]
