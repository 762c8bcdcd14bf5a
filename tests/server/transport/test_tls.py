import asyncio
import ssl
import subprocess
from pathlib import Path

import pytest
from pydantic import ValidationError
from structlog.testing import capture_logs

from iwf.server.transport.tls import TlsContexts, TlsError
from iwf.sip.settings import SideSettings, TlsSettings
from tests.server.wire import (
    client,
    complete_call,
    free_port,
    on_a_loop,
    options,
    outcome,
    rest,
    running,
    until,
)
from tests.support import judge


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("certificates")

    def make(name, *extra):
        key = ("-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-keyout", f"{name}.key")
        command = [judge("openssl"), "req", "-x509", *key, "-out", f"{name}.crt", *extra]
        subprocess.run(
            [*command, "-subj", f"/CN={name}"], cwd=folder, check=True, capture_output=True
        )

    def leaf(name, names, ca="ca"):
        extensions = ("-addext", f"subjectAltName={names}", "-addext", "basicConstraints=CA:FALSE")
        make(
            name,
            "-nodes",
            *extensions,
            *(("-CA", f"{ca}.crt", "-CAkey", f"{ca}.key") if ca else ()),
        )

    for name in ("ca", "other-ca"):
        make(name, "-nodes", "-addext", "keyUsage=critical,keyCertSign,cRLSign")
    leaf("iwf", "IP:127.0.0.1")
    leaf("peer", "IP:127.0.0.1")
    leaf("named", "DNS:localhost")
    leaf("unknown", "IP:127.0.0.1", "other-ca")
    leaf("self-signed", "IP:127.0.0.1", None)
    make("locked", "-passout", "pass:secret")
    return folder


@pytest.fixture
def tls(folder):
    return lambda name, ca="ca", **more: TlsSettings(
        certificate=folder / f"{name}.crt",
        key=folder / f"{name}.key",
        ca=folder / f"{ca}.crt",
        **more,
    )


@pytest.fixture
def ports():
    return free_port(), free_port()


def at(port, host="127.0.0.1"):
    return f"tls:{host}:{port}"


@pytest.mark.parametrize(("name", "ca"), [("peer", "ca"), ("self-signed", "self-signed")])
@on_a_loop
async def test_calls_both_ways(tls, ports, name, ca):
    one, two = map(at, ports)
    async with running(one, two, tls=tls("iwf", ca)) as a, running(two, one, tls=tls(name)) as b:
        await complete_call(a, b)
        await complete_call(b, a)
        assert b"SIP/2.0/TLS" in a.seen[0][0] and b";transport=tls>" in a.seen[0][0]
        assert {transport for *_, transport in a.seen} == {"tls"}


@on_a_loop
async def test_an_unknown_certificate_is_refused_either_way(tls, ports):
    one, two = map(at, ports)
    async with running(one, two, tls=tls("iwf")) as a, running(two, one, tls=tls("unknown")) as b:
        assert "its certificate is refused: unable to get local" in (await outcome(a)).cause.why
        with capture_logs() as logs:
            assert (await outcome(b)).cause.status == 503
            await until(lambda: any("certificate is refused" in e.get("why", "") for e in logs))
        assert a.seen == []
        await until(lambda: a.transport.connection_count == 0)


@pytest.mark.parametrize(
    ("host", "verify_name", "accepted"),
    [("localhost", True, True), ("127.0.0.1", True, False), ("127.0.0.1", False, True)],
)
@on_a_loop
async def test_the_certificate_must_name_the_peer(tls, ports, host, verify_name, accepted):
    one, two = ports
    async with (
        running(at(one), at(two, host), tls=tls("iwf", verify_name=verify_name)) as a,
        running(at(two), at(one), tls=tls("named")),
    ):
        call = await outcome(a)
        assert call.events == ["answered"] if accepted else "mismatch" in call.cause.why


@pytest.mark.parametrize("secure", [True, False])
@on_a_loop
async def test_a_client_without_a_certificate_is_not_heard(tls, folder, ports, secure):
    context = ssl.create_default_context(cafile=folder / "ca.crt") if secure else None
    async with (
        running(*map(at, ports), tls=tls("iwf")) as a,
        client(ports[0], ssl=context) as (reader, writer),
    ):
        writer.write(options("TLS"))
        assert (b"SIP" in await rest(reader), a.seen) == (False, [])


@on_a_loop
async def test_openssl_is_served(tls, folder, ports):
    async with running(*map(at, ports), tls=tls("iwf")):
        openssl = await asyncio.create_subprocess_exec(
            *(judge("openssl"), "s_client", "-connect", f"127.0.0.1:{ports[0]}", "-brief"),
            *("-cert", "peer.crt", "-key", "peer.key", "-CAfile", "ca.crt", "-verify_return_error"),
            cwd=folder,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
        )
        openssl.stdin.write(options("TLS"))
        assert await openssl.stdout.readline() == b"SIP/2.0 200 OK\r\n"
        openssl.stdin.close()
        await openssl.communicate()


@on_a_loop
async def test_a_reload_takes_new_certificates_unless_they_are_faulty(tls, ports):
    one, two = map(at, ports)
    async with running(one, two, tls=tls("iwf")) as a, running(two, one, tls=tls("unknown")) as b:

        async def reload(settings):
            side = a.side.model_copy(update={"tls": settings})
            await a.transport.reconfigure(side, a.settings, TlsContexts.load(side.tls, Path()))

        assert (await outcome(a)).cause
        await reload(tls("iwf", "other-ca"))
        with pytest.raises(TlsError):
            await reload(tls("missing"))
        await complete_call(a, b)


@pytest.mark.parametrize(
    ("files", "cause"),
    [
        (("none.crt", "iwf.key", "ca.crt"), "none.crt: No such file"),
        (("iwf.crt", "peer.key", "ca.crt"), "peer.key: it is not the key of .*iwf.crt"),
        (("iwf.key", "iwf.key", "ca.crt"), "not a PEM certificate"),
        (("iwf.crt", "iwf.key", "ca.key"), "ca.key: it holds no PEM certificate"),
        (("locked.crt", "locked.key", "ca.crt"), "locked.key: the key is encrypted"),
    ],
)
def test_a_faulty_file_is_named(folder, files, cause):
    settings = TlsSettings(**dict(zip(("certificate", "key", "ca"), files, strict=True)))
    with pytest.raises(TlsError, match=cause):
        TlsContexts.load(settings, folder)


def test_a_tls_listener_needs_certificates():
    with pytest.raises(ValidationError, match="no tls table"):
        SideSettings(listen=["tls:127.0.0.1:5061"])


@pytest.mark.parametrize(
    ("settings", "accepted"),
    [({}, False), ({"names": ["localhost"]}, True), ({"verify_name": False}, True)],
)
@on_a_loop
async def test_a_peer_that_connects_must_be_named_too(tls, ports, settings, accepted):
    one, two = map(at, ports)
    async with (
        running(one, two, tls=tls("iwf", **settings)) as a,
        running(two, one, tls=tls("named")) as b,
    ):
        with capture_logs() as logs:
            call = await outcome(b)
        assert (call.events == ["answered"], bool(a.seen)) == (accepted, accepted)
        refusals = [entry["why"] for entry in logs if entry["event"] == "connection refused"]
        why = "its certificate names localhost, and not 127.0.0.1 (see tls.names)"
        assert refusals == [why] * (not accepted)


def revocation_list(folder, *names):
    (folder / "index").write_text("")
    (folder / "ca.cnf").write_text("[ca]\ndefault_ca=d\n[d]\ndatabase=index\ndefault_md=sha256\n")
    authority = [
        judge("openssl"),
        "ca",
        "-config",
        "ca.cnf",
        "-cert",
        "ca.crt",
        "-keyfile",
        "ca.key",
    ]
    steps = [["-revoke", f"{name}.crt"] for name in names]
    for step in [*steps, ["-gencrl", "-crldays", "1", "-out", "ca.crl"]]:
        subprocess.run([*authority, *step], cwd=folder, check=True, capture_output=True)
    return folder / "ca.crl"


@on_a_loop
async def test_a_revoked_peer_is_refused_either_way_from_the_reload_on(tls, folder, ports):
    one, two = map(at, ports)
    ours = tls("iwf", crl=revocation_list(folder, "named"))
    async with running(one, two, tls=ours) as a, running(two, one, tls=tls("peer")) as b:
        await complete_call(a, b)
        revocation_list(folder, "peer")
        await a.transport.reconfigure(a.side, a.settings, TlsContexts.load(ours, Path()))
        assert "certificate revoked" in (await outcome(a)).cause.why
        assert (await outcome(b)).cause.status == 503


@pytest.mark.parametrize("name", ["other-ca.crt", "ca.key", "missing.crl"])
def test_what_is_no_revocation_list_is_refused_by_name(tls, folder, name):
    with pytest.raises(TlsError, match=name):
        TlsContexts.load(tls("iwf", crl=folder / name), Path())
