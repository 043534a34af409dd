# From the repository's root: docker build -f docker/Dockerfile -t sunherd .

FROM python:3.11-slim-bookworm AS build
WORKDIR /source
COPY pyproject.toml constraints.txt README.md LICENSE ./
COPY shared shared
COPY services services
RUN python -m venv /opt/sunherd \
    && /opt/sunherd/bin/pip install --no-cache-dir --constraint constraints.txt .

FROM python:3.11-slim-bookworm
RUN useradd --uid 10001 --user-group --no-log-init --home-dir /data --create-home sunherd
COPY --from=build /opt/sunherd /opt/sunherd
# The root may be read-only, and numba needs a folder that it can write even to read its cache.
ENV PATH=/opt/sunherd/bin:$PATH PYTHONUNBUFFERED=1 NUMBA_CACHE_DIR=/tmp/numba
USER 10001:10001
WORKDIR /data
EXPOSE 8000
ENTRYPOINT ["sunherd"]
CMD ["serve", "--host", "0.0.0.0"]
