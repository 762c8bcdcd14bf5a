# Debian 13 has Python 3.13, built with profile-guided and link-time optimisation.
FROM debian:13-slim AS codecs

COPY scripts/build-codecs scripts/compare_codecs.py scripts/install-packages /src/scripts/
COPY scripts/packages/run.txt scripts/packages/build.txt /src/scripts/packages/
COPY iwf/media/rtp/lane.c /src/iwf/media/rtp/
RUN /src/scripts/build-codecs /opt/iwf/codecs

FROM debian:13-slim

COPY scripts/packages/run.txt /tmp/run.txt
RUN apt-get update \
    && sed 's/#.*//' /tmp/run.txt \
        | DEBIAN_FRONTEND=noninteractive xargs apt-get install -y --no-install-recommends \
    && rm -rf /var/lib/apt/lists/* /tmp/run.txt

COPY pyproject.toml README.md /src/
COPY codecs /src/codecs
COPY mapping /src/mapping
COPY iwf /src/iwf
RUN python3 -m venv /opt/iwf \
    && /opt/iwf/bin/pip install --no-cache-dir '/src[redis]' \
    && rm -rf /src \
    && useradd --uid 10001 --user-group --home-dir /var/lib/iwf --shell /usr/sbin/nologin iwf \
    && install -d -o iwf -g iwf /var/lib/iwf
COPY --from=codecs /opt/iwf/codecs /opt/iwf/codecs

ENV PATH=/opt/iwf/bin:/usr/local/bin:/usr/bin:/bin LD_LIBRARY_PATH=/opt/iwf/codecs PYTHONUNBUFFERED=1
USER 10001:10001
WORKDIR /var/lib/iwf
ENTRYPOINT ["iwf"]
CMD ["serve", "--config", "/etc/iwf/iwf.toml"]
