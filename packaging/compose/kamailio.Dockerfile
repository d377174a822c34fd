# Debian's Kamailio, for compose.yaml.
ARG RUNTIME=docker.io/library/debian:bookworm-slim

FROM ${RUNTIME}
RUN apt-get update \
 && apt-get install -y --no-install-recommends kamailio \
 && rm -rf /var/lib/apt/lists/*
USER kamailio
ENTRYPOINT ["kamailio", "-DD", "-E", "-Y", "/tmp"]
