"""Writes commented configurations for both gateways and the service domain, with certificates."""

import secrets
from pathlib import Path
from typing import NamedTuple

from iwf.lab.gateway.certificates import write_certificates, write_private

TRAIN, RBC = "etcs-train-1", "rbc-west"
RBC_REMOTE_ID = "id031123.ty08.cc00c.ertms"
FILES = ("onboard.toml", "trackside.toml", "domain.toml")


class Layout(NamedTuple):
    api: tuple[str, str]  # of the on-board and the trackside gateway
    next_hop: tuple[str, str]
    client: tuple[str, str]
    domain: str
    allow: str


LOOPBACK = Layout(
    ("127.0.0.1", "127.0.0.2"),
    ('"127.0.0.1", "::1"', '"127.0.0.2", "::1"'),
    ("127.0.0.1", "127.0.0.2"),
    "127.0.0.3",
    "127.0.0.0/8",
)
BENCH = Layout(
    ("10.71.1.2", "10.71.3.2"),
    ('"10.71.1.2", "fd71:1::2"', '"10.71.3.2", "fd71:3::2"'),
    ("10.71.2.11", "10.71.2.12"),
    "10.71.2.10",
    "10.71.2.0/24",
)

_GATEWAY = """\
# {title}. docs/reference/gateways.md describes every setting.
version = 1
gateway = "{kind}"
home = "home"

[api]  # HTTP/2 with mutual TLS, for the applications
address = "{api}"
port = 8443
tls = {tls}

[admin]  # /healthz, /readyz, /metrics and /api/v1/status
listen = "127.0.0.1:808{number}"

[client]  # SIP towards the service domain. The identity server is checked against this ca too.
listen = ["tls:{client}:5061"]
tls = {tls}

[user_plane]
address = "{client}"  # our end of the tunnels
device = "{kind}"  # the TUN devices get this name, with 0 and 1
# Remote applications appear at these addresses. Local ones route them to next_hop.
virtual = ["10.7{pool}.0.0/16", "fd7{pool}::/64"]
next_hop = [{next_hop}]

[timers]  # in seconds
incoming_session = 10  # T_INCOMING_SESSION
deregistration = 2  # T_DEREGISTRATION_TIMER
refresh = 30  # also the longest that a server's restart goes unnoticed

[domains.home]
plmn = "00101"
sip_domain = "home.example"
servers = ["tls:{domain}:5061"]
mcdata = "sip:mcdata@home.example"
authorization_endpoint = "https://{domain}:8444/authorize"
token_endpoint = "https://{domain}:8444/token"
"""
_ONBOARD = """
[domains.abroad]
plmn = "00102"
sip_domain = "abroad.example"
servers = ["tls:{domain}:5063"]
mcdata = "sip:mcdata@abroad.example"

# An application is named by its staticId, which its certificate must name too.
[applications.etcs-train-1]
category = "etcs"
receive = true
{users[etcs-train-1]}

[applications.cab-radio]  # it has an MC client of its own
category = "voice"
coupling = "tight"

# What a remoteId stands for. The name may be a pattern.
[remotes."*.ertms"]
target = "sip:{{remoteId}}@home.example"
alias = true

[remotes.depot]  # a network
target = "sip:depot@mcdata.home.example"
prefixes = ["10.71.3.0/24", "fd71:3::/64"]

[position]  # or: gpsd = "localhost"
track = [
  {{ after = 0, latitude = 48.0, longitude = 8.0 }},
  {{ after = 3600, latitude = 48.0, longitude = 10.0 }},
]
"""
_TRACKSIDE = """
# An application is named by its staticId, which its certificate must name too.
[applications.rbc-west]
category = "etcs"
receive = true
{users[rbc-west]}
user.aliases = ["sip:id031123.ty08.cc00c.ertms@home.example"]

# What a remoteId stands for. The name may be a pattern.
[remotes."etcs-train-*"]
target = "sip:{{remoteId}}@mcdata.home.example"

# A network that trains reach with host-to-network sessions. This host needs a route to it.
[networks.depot]
prefixes = ["10.71.3.0/24", "fd71:3::/64"]
dns = ["10.71.3.10", "fd71:3::10"]
{users[depot]}
"""
_DOMAIN = """\
# The simulated service domains, for: iwf gateway domain
version = 1
address = "{domain}"  # of the identity server and the relay
relay = true  # false lets the tunnels run straight between the gateways
# trace = "gateway.pcapng"

[admin]  # GET /status, PUT /faults and POST /restart
listen = "127.0.0.1:8083"
"""
_SERVICE = """
[domains.{name}]
listen = ["tls:{domain}:{port}"]
allow = ["{allow}"]
realm = "{name}.example"
mcdata = "sip:mcdata@{name}.example"
tls = {tls}
"""
_USER = """\
user.id = "{name}"
user.password = "{password}"
user.sip = {{ identity = "sip:{name}@home.example", username = "{name}", password = "{digest}" }}"""
_ACCOUNT = """
[users.{name}]
password = "{password}"
service_id = "sip:{name}@mcdata.home.example"
sip_identity = "sip:{name}@home.example"
sip_password = "{digest}"
"""


def _tls(name: str) -> str:
    return f'{{ certificate = "tls/{name}.crt", key = "tls/{name}.key", ca = "tls/ca.crt" }}'


def example_texts(layout: Layout) -> dict[str, str]:
    """By the name of the file. The passwords are new each time."""
    users, domain = {}, _DOMAIN.format(domain=layout.domain)
    for name, port in (("home", 5061), ("abroad", 5063)):
        domain += _SERVICE.format(name=name, port=port, tls=_tls("domain"), **layout._asdict())
    for name in (TRAIN, "depot", RBC):
        account = {"name": name, "password": secrets.token_hex(8), "digest": secrets.token_hex(8)}
        users[name] = _USER.format(**account)
        domain += _ACCOUNT.format(**account)
    texts = {"domain.toml": domain + f'aliases = ["sip:{RBC_REMOTE_ID}@home.example"]\n'}
    kinds = (
        ("onboard", "An On-Board FRMCS", _ONBOARD),
        ("trackside", "A Trackside Gateway", _TRACKSIDE),
    )
    for index, (kind, title, rest) in enumerate(kinds):
        own = {key: getattr(layout, key)[index] for key in ("api", "next_hop", "client")}
        own |= {
            "kind": kind,
            "title": title,
            "number": index + 1,
            "pool": index + 2,
            "tls": _tls(kind),
        }
        texts[f"{kind}.toml"] = (_GATEWAY + rest).format(**own, domain=layout.domain, users=users)
    return texts


def write_example(folder: Path, layout: Layout = LOOPBACK) -> None:
    """Raises FileExistsError before it has written anything, or another OSError."""
    for path in (folder / name for name in (*FILES, "tls")):
        if path.exists():
            raise FileExistsError(17, "File exists", str(path))
    holders = {name: [name] for name in (TRAIN, RBC, "cab-radio")}
    holders["domain"] = [layout.domain]
    for index, kind in enumerate(("onboard", "trackside")):
        holders[kind] = [*dict.fromkeys((kind, layout.api[index], layout.client[index]))]
    write_certificates(folder / "tls", holders)
    for name, text in example_texts(layout).items():
        write_private(folder / name, text.encode())
