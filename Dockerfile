# Where no image can be pulled, `make offline-image` builds this on a base that it makes locally.
ARG BELIEFMESH_BASE=python:3.11-slim

# The dependencies get a layer of their own, which a change to anything else leaves in the cache.
FROM ${BELIEFMESH_BASE} AS requirements
COPY pyproject.toml /
RUN python3 -c "import sys, tomllib; \
print(*sorted(tomllib.load(sys.stdin.buffer)['project']['dependencies']), sep='\n')" \
    < /pyproject.toml > /requirements.txt

FROM ${BELIEFMESH_BASE}
ENV PATH=/opt/beliefmesh/bin:$PATH \
    OPENBLAS_NUM_THREADS=1 \
    PYTHONUNBUFFERED=1 \
    MPLCONFIGDIR=/tmp/matplotlib
RUN useradd --uid 10001 --user-group --create-home --home-dir /opt/beliefmesh beliefmesh
USER 10001:10001
ENTRYPOINT ["beliefmesh"]
COPY --from=requirements /requirements.txt /opt/
RUN python3 -m venv /opt/beliefmesh \
    && pip install --no-cache-dir --requirement /opt/requirements.txt
COPY --chown=10001:10001 . /opt/source
RUN pip install --no-cache-dir --no-deps /opt/source
