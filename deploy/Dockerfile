# From the checkout's root: docker build -f deploy/Dockerfile -t streamkf .
FROM python:3.12-slim AS build
# "[cluster]" for forwarders and workers
ARG EXTRAS=""
RUN apt-get update && apt-get install -y --no-install-recommends g++
COPY . /source
# The image may run on another processor than the one that builds it.
ENV STREAMKF_INSTRUCTION_SETS=all
RUN python -m venv --without-pip /opt/streamkf \
    && pip --python /opt/streamkf/bin/python install --no-cache-dir "/source$EXTRAS"

FROM python:3.12-slim
COPY --from=build /opt/streamkf /opt/streamkf
RUN install -d -o 65532 -g 65532 /state
ENV PATH=/opt/streamkf/bin:$PATH STATE_DIRECTORY=/state
USER 65532:65532
VOLUME /state
EXPOSE 9464
HEALTHCHECK CMD ["python", "-c", "import urllib.request as r; r.urlopen('http://127.0.0.1:9464/healthz')"]
ENTRYPOINT ["streamkf"]
CMD ["run", "--config", "/etc/streamkf/streamkf.toml", "--http", "0.0.0.0:9464"]
