"""One real server, which is open at first, and then gets accounts, a provider and TLS."""

import http.client
import json
import re
import signal
import ssl
import subprocess
from contextlib import closing

import pytest
from typer.testing import CliRunner

from iwf.cli import app
from iwf.config.roles import Role
from iwf.lab.gateway.certificates import write_certificates
from iwf.server.admin.refusals import LINES_A_SOURCE
from tests.server.admin.provider import providing
from tests.server.rig import TOKEN, serving, until
from tests.support import judge

pytestmark = pytest.mark.interop


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    with serving(tmp_path_factory.mktemp("accounts")) as iwf:
        yield iwf


@pytest.fixture
def iwf(running):
    """Each test leaves it open again."""
    text = running.path.read_text()
    yield running
    (running.folder / "state/accounts.json").unlink(missing_ok=True)
    if running.path.read_text() != text:
        reconfigure(running, text)


def reconfigure(iwf, text):
    iwf.path.write_text(text)
    before = len(iwf.log("reloaded"))
    iwf.process.send_signal(signal.SIGHUP)
    until(lambda: len(iwf.log("reloaded")) > before)


def command(iwf, *words, **environment):
    return CliRunner().invoke(app, [*words, "--config", str(iwf.path)], env=environment)


def add(iwf, name, role, *more):
    return command(iwf, "accounts", "add", name, "--role", role, *more).stdout.strip()


def ask(iwf, token, method="GET", path="status"):
    return iwf.request(method, path, headers={"Authorization": f"Bearer {token}"})


def audited(iwf, **wanted):
    lines = map(json.loads, command(iwf, "audit", "show", "--json").stdout.splitlines())
    return [line for line in lines if wanted.items() <= line.items()]


def test_an_account_holds_from_the_next_request_until_it_is_removed(iwf):
    assert iwf.get("me")["name"] == "anyone"
    token = add(iwf, "night-desk", "operator")
    assert iwf.request("GET", "status").status == 401
    assert ask(iwf, token, "POST", "resume").status == 200
    assert until(lambda: iwf.log("resumption asked for"))[-1]["by"] == "night-desk at 127.0.0.1"
    assert command(iwf, "status", IWF_ADMIN_TOKEN=token).exit_code == 0
    assert ask(iwf, token, path="evidence/1").status == 403
    command(iwf, "accounts", "remove", "night-desk")
    assert ask(iwf, token).status == iwf.request("GET", "status").status == 401
    assert [
        (e["event"], e["request"], e.get("status")) for e in audited(iwf, who="night-desk")
    ] == [
        ("asked", "POST /api/v1/resume", None),
        ("answered", "POST /api/v1/resume", 200),
        ("refused", "GET /api/v1/evidence/1", 403),
    ]
    assert audited(iwf, event="accounts changed", removed=["night-desk"])
    assert audited(iwf, request="iwf accounts remove", proof="shell")


def test_each_role_may_do_what_the_manual_says_and_no_more(iwf):
    tokens = {role: add(iwf, f"a-{role}", role) for role in Role}
    viewers = "viewer operator provisioner investigator"
    for request, roles in {
        "GET /metrics": f"metrics {viewers}",
        "GET status": viewers,
        "GET records.csv": viewers,
        "GET timelines/1": viewers,
        "GET audio/1": "investigator",
        "GET evidence/1": "investigator",
        "POST links/1/terminate": "operator",
        "POST calls/1/release": "operator",
        "PUT trace": "operator",
        "POST reload?misspelt=1": "operator provisioner",
    }.items():
        let_in = {r for r in Role if ask(iwf, tokens[r], *request.split()).status not in (401, 403)}
        assert let_in == {*roles.split(), "administrator"}, request
    assert audited(iwf, who="a-viewer", event="exported", request="GET /api/v1/records.csv")


def test_an_expired_account_and_a_damaged_file_let_nobody_in(iwf):
    token, path = add(iwf, "visitor", "viewer", "--days", "1"), iwf.folder / "state/accounts.json"
    sound = path.read_text()
    path.write_text(re.sub(r'"expires": "\d+', '"expires": "2001', sound))
    assert "expired on 2001" in ask(iwf, token).json["detail"]
    path.write_text(sound[:50])
    assert ask(iwf, token).status == iwf.request("GET", "status").status == 401
    until(lambda: any(line["alarm"] == "accounts" for line in iwf.log("alarm")))
    path.write_text(sound)
    until(lambda: ask(iwf, token).json["alarms"] == {})


def test_the_token_and_a_provider_work_side_by_side(iwf):
    with providing() as provider:
        text = iwf.path.read_text().replace("\n[admin]\n", f'\n[admin]\ntoken = "{TOKEN}"\n')
        reconfigure(iwf, f'{text}\n[admin.oidc]\nissuer = "{provider.issuer}"\naudience = "iwf"\n')
        assert ask(iwf, TOKEN, path="me").json["roles"] == list(Role)
        long = provider.token(groups=["x" * 50] * 100)
        assert ask(iwf, long, "POST", "resume").status == 200
        assert audited(iwf, who="duty-manager", proof="oidc", subject="u-1", status=200)
        (iwf.folder / "long").write_text(long)
        assert command(iwf, "status", "--token-file", str(iwf.folder / "long")).exit_code == 0
        assert ask(iwf, provider.token(roles=[])).status == 403
        provider.down = True
        provider.rotate()
        assert ask(iwf, provider.token()).status == 503
        until(lambda: "oidc" in ask(iwf, long).json["alarms"])
        provider.down = False
        until(lambda: ask(iwf, provider.token()).json.get("alarms") == {})


def test_an_action_goes_ahead_when_the_audit_log_cannot_be_written(iwf):
    folder = iwf.folder / "state/audit"
    away = folder.rename(folder.with_name("away"))
    folder.touch()
    assert iwf.post("resume").status == 200
    until(lambda: "audit" in iwf.get("status")["alarms"])
    assert until(lambda: iwf.log("audit line not written"))[0]["entry"]["event"] == "asked"
    folder.unlink()
    away.rename(folder)
    iwf.post("resume")
    until(lambda: not iwf.get("status")["alarms"])
    assert audited(iwf, lost=2)


def with_tls(iwf, more=""):
    holders = {"admin": ["iwf.rail.example", "127.0.0.1"], "desk": ["desk-1"]}
    write_certificates(iwf.folder, holders)
    write_certificates(iwf.folder / "other", holders)
    table = f'[admin.tls]\ncertificate = "admin.crt"\nkey = "admin.key"\n{more}\n'
    reconfigure(iwf, f"{iwf.path.read_text()}\n{table}")


def curl(iwf, *more, path="/api/v1/me"):
    arguments = ["-sS", "--noproxy", "*", "--cacert", "ca.crt", *more]
    url = f"https://127.0.0.1:{iwf.address[1]}{path}"
    command = [judge("curl"), *arguments, url]
    return subprocess.run(command, cwd=iwf.folder, capture_output=True, text=True).stdout


def test_tls_as_curl_and_openssl_see_it(iwf):
    with_tls(iwf)
    assert '"anyone"' in until(lambda: curl(iwf))
    for version, accepted in (("-tls1_3", True), ("-tls1_2", True), ("-tls1_1", False)):
        words = f"s_client -connect 127.0.0.1:{iwf.address[1]} -CAfile ca.crt -verify_return_error"
        words = [judge("openssl"), *words.split(), "-cipher", "ALL:@SECLEVEL=0", version]
        result = subprocess.run(words, cwd=iwf.folder, input=b"", capture_output=True)
        assert (result.returncode == 0) == accepted
    metrics = curl(iwf, path="/metrics")
    assert 'iwf_certificate_expiry_timestamp_seconds{setting="admin.tls.certificate"}' in metrics
    assert "https://127.0.0.1" in command(iwf, "status").stdout
    assert "use https://" in command(iwf, "status", "--url", iwf.url).stderr
    assert command(iwf, "status", IWF_ADMIN_CA=str(iwf.folder / "ca.crt")).exit_code == 0
    assert command(iwf, "status", IWF_ADMIN_CA=str(iwf.folder / "other/ca.crt")).exit_code == 1
    (iwf.folder / "admin.key").write_text("damaged")
    assert "admin.tls: " in curl(iwf, "-X", "POST", path="/api/v1/reload")
    assert '"anyone"' in curl(iwf)


def test_client_certificates_admit_name_and_can_be_withdrawn(iwf):
    with_tls(iwf, 'ca = "ca.crt"')
    own = ["--cert", "desk.crt", "--key", "desk.key"]
    token = add(iwf, "watcher", "viewer")
    assert "token is missing" in until(lambda: curl(iwf, *own))
    bearer = ["-H", f"Authorization: Bearer {token}"]
    assert '"watcher"' in curl(iwf, *own, *bearer)
    assert not curl(iwf, *bearer)
    assert not curl(iwf, *bearer, "--cert", "other/desk.crt", "--key", "other/desk.key")
    until(lambda: len(audited(iwf, request="TLS handshake")) >= 2)
    add(iwf, "day-desk", "operator", "--certificate", "desk-1")
    assert json.loads(curl(iwf, *own))["name"] == "day-desk"
    assert "IWF_ADMIN_CERTIFICATE" in command(iwf, "status").stderr
    crt, key = (str(iwf.folder / name) for name in own[1::2])
    assert command(iwf, "status", IWF_ADMIN_CERTIFICATE=crt, IWF_ADMIN_KEY=key).exit_code == 0

    context = ssl.create_default_context(cafile=iwf.folder / "ca.crt")
    context.load_cert_chain(crt, key)
    with closing(http.client.HTTPSConnection(*iwf.address, timeout=20, context=context)) as held:
        text = iwf.path.read_text().replace('\nca = "ca.crt"', '\nca = "other/ca.crt"')
        iwf.path.write_text(f"{text}require_certificate = false\n")
        held.request("POST", "/api/v1/reload")
        assert held.getresponse().read().startswith(b'{"reloaded":true')
        with pytest.raises(OSError):
            held.request("GET", "/api/v1/me")
            held.getresponse()
    assert '"watcher"' in curl(iwf, *bearer) and not curl(iwf, *own)


def test_refusals_are_counted_beyond_their_allowance_and_the_log_is_intact(tmp_path):
    with serving(tmp_path, {"admin": {"token": TOKEN}}) as iwf:
        for _ in range(LINES_A_SOURCE + 50):
            iwf.request("GET", f"/{'%22' * 1000}?token={TOKEN}", token=False)
        assert ask(iwf, add(iwf, "watcher", "viewer"), "POST", "drain").status == 403
        assert iwf.metric('iwf_admin_refusals_total{status="401"}') == LINES_A_SOURCE + 50
        iwf.post("drain?stop=true")
        iwf.process.wait(20)
    [file] = (tmp_path / "state/audit").glob("*.jsonl")
    assert file.stat().st_size < 450 * LINES_A_SOURCE and TOKEN not in file.read_text()
    assert audited(iwf, who="watcher", event="refused")
    assert audited(iwf, who="admin.token", request="POST /api/v1/drain?stop=true")
    assert audited(iwf, event="refusals counted", addresses={"127.0.0.1": 50})
    assert command(iwf, "audit", "verify", "--server-log", str(tmp_path / "log")).exit_code == 0
