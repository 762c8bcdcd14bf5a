import re
import subprocess

import pytest
from typer.testing import CliRunner

from iwf.cli import app
from iwf.config import write_example
from tests.support import judge


def check(path):
    return CliRunner().invoke(app, ["check", "--config", str(path)])


def test_a_good_configuration_is_summed_up_with_its_notes(tmp_path):
    path = write_example(tmp_path)
    areas = tmp_path / "areas.csv"
    areas.write_text(areas.read_text().replace("00200", "200"))
    result = check(path)
    assert result.exit_code == 0
    assert "routes 11, subscribers 3" in result.output
    assert "GSM-R codecs: PCMA, PCMU." in result.output
    assert f"{areas}:5: read 200 as 00200" in result.output


def test_every_problem_is_listed_with_file_and_line(tmp_path):
    path = write_example(tmp_path, {"gsmr": {"group_controll": "info"}})
    line = path.read_text().split("\n").index('group_controll = "info"') + 1
    subscribers = tmp_path / "subscribers.csv"
    subscribers.write_text(subscribers.read_text().replace("+4318820001", "4.32E+09"))
    result = check(path)
    first, second, total = result.output.splitlines()
    assert result.exit_code == 2
    assert first.startswith(f"{path}:{line}: unknown key gsmr.group_controll; did you mean")
    assert second.startswith(f"{subscribers}:3: number '4.32E+09' is in scientific notation")
    assert total == "2 problems found."


def test_a_missing_file_points_to_init(tmp_path):
    result = check(tmp_path / "absent.toml")
    assert result.exit_code == 2
    assert "absent.toml: cannot be read: No such file" in result.output
    assert "iwf init" in result.output


def test_a_missing_certificate_is_a_problem(tmp_path):
    tls = {"certificate": "iwf.crt", "key": "iwf.key", "ca": "ca.crt"}
    result = check(write_example(tmp_path, {"frmcs": {"tls": tls}}))
    assert result.exit_code == 2 and "frmcs.tls:" in result.output and ".crt" in result.output


def test_a_warning_is_counted_and_does_not_fail_the_check(tmp_path):
    path = write_example(tmp_path)
    networks = tmp_path / "networks.csv"
    networks.write_text(networks.read_text().replace(",00200", ","))
    result = check(path)
    assert result.exit_code == 0 and "but 1 warning below" in result.output
    assert f"{networks}:3: warning: GCRep sip:gcrep@ch.iwf.rail.example" in result.output


def test_secrets_that_others_can_read_are_named(tmp_path):
    digest = {"username": "iwf", "password_file": "password"}
    settings = {"admin": {"token": "a-token-for-the-tests"}, "gsmr": {"digest": digest}}
    path = write_example(tmp_path, settings)
    (password := tmp_path / "password").write_text("hunter2")
    path.chmod(0o644), password.chmod(0o666)
    said = check(path).output
    assert "but 2 warnings below" in said and "hunter2" not in said
    assert f"{path}: warning: every user may read this secret (admin.token)" in said
    assert f"{password}: warning: every user may read and change this secret (gsmr." in said
    path.chmod(0o640), password.chmod(0o600)
    assert "warning" not in check(path).output


@pytest.mark.parametrize(("days", "warns"), [(29, True), (31, False)])
def test_a_certificate_that_expires_within_30_days_is_named(tmp_path, days, warns):
    words = "req -x509 -newkey ed25519 -nodes -keyout a.key -out a.crt -subj /CN=iwf -days"
    subprocess.run([judge("openssl"), *words.split(), str(days)], cwd=tmp_path, check=True)
    own = {"certificate": "a.crt", "key": "a.key"}
    settings = {"admin": {"tls": own}, "frmcs": {"tls": {**own, "ca": "a.crt"}}}
    result = check(write_example(tmp_path, settings))
    named = re.findall(
        r"warning: (\S+): the certificate 'CN=iwf' expires in 28 days", result.output
    )
    assert result.exit_code == 0 and ("warning" in result.output) == warns
    assert named == ["frmcs.tls.certificate", "frmcs.tls.ca", "admin.tls.certificate"] * warns


def test_the_admin_listeners_faults_are_found(tmp_path):
    admin = {"listen": "0.0.0.0:8080", "accounts_file": "accounts.json"}
    said = check(write_example(tmp_path / "clear", {"admin": admin})).output
    assert "tokens travel in clear" in said and "accounts.json is missing" in said
    tls = {"certificate": "a.crt", "key": "a.key"}
    result = check(write_example(tmp_path, {"admin": {"tls": tls}}))
    assert result.exit_code == 2 and "admin.tls: " in result.output
