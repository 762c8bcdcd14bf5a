# The gateways, with the programs that docs/guides/gateway.md uses. Its context is the checkout.
FROM debian:12-slim

RUN apt-get update \
    && DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends \
        python3-venv curl iproute2 iputils-ping iperf3 \
    && rm -rf /var/lib/apt/lists/*

COPY pyproject.toml README.md /src/
COPY codecs /src/codecs
COPY mapping /src/mapping
COPY iwf /src/iwf
RUN python3 -m venv /opt/iwf && /opt/iwf/bin/pip install --no-cache-dir /src && rm -rf /src

ENV PATH=/opt/iwf/bin:/usr/sbin:/usr/bin:/sbin:/bin PYTHONUNBUFFERED=1
WORKDIR /bench
