import os

import pytest
from typer.testing import CliRunner

from iwf.base.settings import ConfigError
from iwf.cli import app
from iwf.config import load_config, write_example
from iwf.lab.process import free_ports
from tests.server.rig import TOKEN, serving, until


@pytest.fixture(scope="module")
def open_iwf(tmp_path_factory):
    with serving(tmp_path_factory.mktemp("open")) as iwf:
        yield iwf


@pytest.fixture(scope="module")
def locked(tmp_path_factory):
    folder = tmp_path_factory.mktemp("locked")
    (folder / "token").write_text(f"\ufeff{TOKEN}\r\n")
    with serving(folder, {"admin": {"token_file": "token"}}) as iwf:
        yield iwf


@pytest.mark.parametrize(
    ("admin", "cause"),
    [
        ({"listen": "0.0.0.0:8080"}, "not a loopback address, so admin.token_file must be set"),
        ({"listen": "[::]:8080"}, "not a loopback address"),
        ({"listen": "0.0.0.0:8080", "token": "hunter2"}, "16 to 512 ASCII characters"),
        ({"listen": "0.0.0.0:8080", "token": ""}, "16 to 512 ASCII characters"),
        ({"listen": "0.0.0.0:8080", "token_file": "absent"}, "absent: No such file"),
        ({"listen": "0.0.0.0:8080", "token_file": os.devnull}, "must hold one token"),
        ({"token": TOKEN, "token_file": "token"}, "not both"),
    ],
)
def test_another_address_needs_a_sound_token(tmp_path, admin, cause):
    with pytest.raises(ConfigError) as refusal:
        load_config(write_example(tmp_path, {"admin": admin}))
    [problem] = refusal.value.problems
    assert cause in problem.cause and problem.line
    assert "hunter2" not in problem.cause and TOKEN not in problem.cause


@pytest.mark.parametrize(
    "headers",
    [
        {"Host": "rebound.test:8080"},
        {"Host": "127.0.0.1.rebound.test"},
        {"Host": "rebound.test", "Origin": "http://rebound.test", "Sec-Fetch-Site": "same-origin"},
        {"Origin": "http://elsewhere.test"},
        {"Origin": "http://127.0.0.1:1"},
        {"Origin": "null"},
        {"Sec-Fetch-Site": "cross-site"},
        {"Sec-Fetch-Site": "same-site", "Sec-Fetch-Dest": "document"},
    ],
)
def test_a_web_page_neither_reads_nor_acts(open_iwf, headers):
    for method, path in (("GET", "calls"), ("GET", "/metrics"), ("POST", "drain")):
        answer = open_iwf.request(method, path, headers=headers)
        assert answer.status == 403 and "Access-Control-Allow-Origin" not in answer.headers
    assert open_iwf.get("status")["state"] == "serving"


@pytest.mark.parametrize("host", ["localhost", "LOCALHOST:9999", "[::1]:8080", "127.0.0.2"])
def test_a_tunnel_may_use_any_loopback_name_and_port(open_iwf, host):
    headers = {"Host": host, "Origin": f"http://{host}"}
    assert open_iwf.request("POST", "resume", headers=headers).status == 200


@pytest.mark.parametrize(
    "given", [None, "Bearer", f"Bearer {TOKEN}x", f"Basic {TOKEN}", "Bearer é"]
)
def test_all_but_probes_and_the_empty_console_need_the_token(locked, given):
    headers = {"Authorization": given} if given else {}
    paths = [path.replace("{id}", "1") for path in locked.get("openapi.json")["paths"]]
    statuses = {
        (method, path): locked.request(method, path, headers=headers, token=False).status
        for path in (*paths, "/", "/api/v1/openapi.json", "/healthz/../metrics")
        for method in ("GET", "POST")
    }
    served = {key for key, status in statuses.items() if status not in (401, 405)}
    assert served == {("GET", "/"), ("GET", "/healthz"), ("GET", "/readyz")}
    assert until(lambda: locked.log("admin request refused"))[0]["status"] == 401
    assert TOKEN not in (locked.folder / "log").read_text()


def test_with_a_token_any_host_name_will_do(locked):
    assert locked.request("GET", "status", headers={"Host": "iwf.rail.example"}).status == 200


def status(*arguments, **options):
    return CliRunner().invoke(app, ["status", *map(str, arguments)], **options)


def test_iwf_status_finds_the_token(locked, monkeypatch):
    monkeypatch.chdir(locked.folder)
    assert ": serving" in status().stdout
    assert status("--url", locked.url, "--token-file", "token").exit_code == 0
    assert status("--url", locked.url, env={"IWF_ADMIN_TOKEN": TOKEN}).exit_code == 0
    refused = status("--url", locked.url)  # the file's token is for the file's server
    assert refused.exit_code == 2 and "wants its token" in refused.stderr


def test_iwf_status_says_what_is_wrong(tmp_path):
    away = status("--url", f"127.0.0.1:{free_ports(1)[0]}")
    assert away.exit_code == 1 and "Connection refused" in away.stderr
    for arguments in (["--url", "ftp://127.0.0.1"], ["--config", tmp_path / "absent"]):
        result = status(*arguments)
        assert result.exit_code == 2 and str(arguments[1]) in result.stderr


def test_a_reload_changes_the_token(locked):
    (locked.folder / "token").write_text("another-token-for-the-tests")
    assert locked.post("reload").status == 200
    assert locked.request("GET", "status").status == 401
    locked.token = "another-token-for-the-tests"
    (locked.folder / "token").write_text(TOKEN)
    assert locked.post("reload").status == 200
    locked.token = TOKEN
