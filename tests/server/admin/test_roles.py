"""Every route has a role, and `iwf accounts` keeps the accounts that have them."""

import json
import os
import threading
from types import SimpleNamespace

import pytest
from fastapi import APIRouter
from typer.testing import CliRunner

from iwf.base.settings import ConfigError
from iwf.cli import app
from iwf.config import load_config, write_example
from iwf.config.operations import TokenSettings
from iwf.server.admin import console
from iwf.server.admin.access import rules_of
from iwf.server.admin.app import make_app


def test_every_route_has_a_role_and_only_probes_and_the_empty_console_are_open(monkeypatch):
    monkeypatch.setattr(threading.Thread, "start", lambda _: None)
    api, rules = make_app(SimpleNamespace(), 0, dict)
    described = {(m.upper(), path) for path, each in api.openapi()["paths"].items() for m in each}
    assert len(described) > 25 and described <= {(rule.method, rule.path) for rule in rules}
    is_open = {rule.path for rule in rules if not rule.access.roles}
    assert is_open == {*console.FILES, "/healthz", "/readyz"}
    acting = {role for r in rules if r.method not in ("GET", "HEAD") for role in r.access.roles}
    assert not acting & {"metrics", "viewer", "investigator"}


def test_a_route_without_a_role_is_an_error():
    routes = APIRouter()
    routes.get("/forgotten")(lambda: None)
    with pytest.raises(TypeError, match="/forgotten has no role"):
        list(rules_of(routes))


@pytest.fixture
def accounts(tmp_path):
    path = write_example(tmp_path)
    return lambda *words: CliRunner().invoke(app, ["accounts", *words, "--config", str(path)])


def test_a_token_is_shown_once_and_stored_nowhere(accounts, tmp_path):
    added = accounts("add", "night-desk", "--role", "operator,Investigator", "--days", "2")
    token = added.stdout.strip()
    assert added.exit_code == 0 and len(token) == 68 and "From now on" in added.stderr
    files = [path for path in (tmp_path / "state").rglob("*") if path.is_file()]
    assert len(files) == 4
    assert not any(token[4:] in path.read_text() or path.stat().st_mode & 7 for path in files)
    assert "night-desk  operator,investigator" in accounts("list").stdout
    [listed] = json.loads(accounts("list", "--json").stdout)
    assert listed["expires"] > listed["created"] and "token_sha256" not in listed
    assert "--replace" in accounts("add", "Night-Desk", "--role", "viewer").stderr
    assert accounts("add", "night-desk", "--role", "viewer", "--replace").stdout.strip() != token
    assert [accounts("remove", "night-desk").exit_code for _ in range(2)] == [0, 1]


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["a b", "--role", "viewer"], "is not a name"),
        (["admin.token", "--role", "viewer"], "is kept for"),
        (["desk", "--role", "root"], "'root' is not a role"),
        (["desk", "--role", "viewer", "--certificate", "desk"], "needs admin.tls.ca"),
    ],
)
def test_a_refused_account_changes_nothing(accounts, tmp_path, words, cause):
    result = accounts("add", *words)
    assert result.exit_code == 2 and cause in result.stderr
    assert not (tmp_path / "state").exists()


@pytest.mark.parametrize("text", ["", "[]", '{"version": 2}', '{"version": 1, "accounts": [{}]}'])
def test_a_damaged_file_is_not_written_over(accounts, tmp_path, text):
    (tmp_path / "state").mkdir()
    (path := tmp_path / "state/accounts.json").write_text(text)
    result = accounts("add", "desk", "--role", "viewer")
    assert result.exit_code == 2 and str(path) in result.stderr and path.read_text() == text


@pytest.mark.skipif(os.geteuid() != 0, reason="only root makes files for another user")
def test_what_root_makes_belongs_to_the_servers_user(accounts, tmp_path):
    (tmp_path / "state").mkdir()
    os.chown(tmp_path / "state", 1, 1)
    accounts("add", "desk", "--role", "viewer")
    assert {path.stat().st_uid for path in (tmp_path / "state").rglob("*")} == {1}


def test_accounts_or_a_provider_allow_another_address(tmp_path):
    oidc = {"issuer": "https://login.rail.example", "audience": "iwf"}
    for name, value in (("accounts_file", "accounts.json"), ("oidc", oidc)):
        load_config(write_example(tmp_path / name, {"admin": {"listen": "[::]:80", name: value}}))
    tls = {"certificate": "a.crt", "key": "a.key", "require_certificate": True}
    with pytest.raises(ConfigError, match="but ca is not"):
        load_config(write_example(tmp_path, {"admin": {"tls": tls}}))
    with pytest.raises(ValueError, match="oidc"):  # a gateway would not heed it
        TokenSettings(oidc=oidc)
