from typer.testing import CliRunner

from iwf.cli import app
from iwf.config import write_example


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
