# Build from the root of the checkout:  docker build -f deploy/Dockerfile -t shiftwatch .
ARG BASE=python:3.11-slim
FROM $BASE

# numba compiles again on a processor other than the one it cached for. "generic" runs anywhere; name your
# own, such as --build-arg CPU=x86-64-v3, for wider vectors.
ARG CPU=generic
ENV NUMBA_CPU_NAME=$CPU NUMBA_CPU_FEATURES="" NUMBA_CACHE_DIR=/var/cache/shiftwatch OPENBLAS_NUM_THREADS=1

COPY pyproject.toml requirements.lock README.md LICENSE /src/
COPY shiftwatch /src/shiftwatch
ARG EXTRAS=schemas
RUN pip install --no-cache-dir --constraint /src/requirements.lock "/src[$EXTRAS]" \
    && useradd --uid 10001 --no-create-home shiftwatch \
    && install --directory --owner shiftwatch /var/cache/shiftwatch
COPY deploy/precompile.py deploy/sample_producer.py /opt/shiftwatch/

USER 10001
RUN python /opt/shiftwatch/precompile.py

# Only a default: a flag, SHIFTWATCH_METRICS_HOST and the TOML file all come before it.
ENV SHIFTWATCH_DEFAULT_METRICS_HOST=0.0.0.0
EXPOSE 9464
HEALTHCHECK CMD ["python", "-c", "import urllib.request as web; web.urlopen('http://127.0.0.1:9464/healthz')"]
ENTRYPOINT ["shiftwatch"]
CMD ["serve"]
