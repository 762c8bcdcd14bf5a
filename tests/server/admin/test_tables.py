"""The tables' routes and `iwf tables`, against a real server."""

import json
import signal
from datetime import UTC, datetime, timedelta

import jsonschema
import pytest
from typer.testing import CliRunner

from iwf.cli import app
from iwf.lab.process import write_loopback_config
from tests.server.rig import TOKEN, networks, serving, until
from tests.server.tables.nodes import area, user

pytestmark = pytest.mark.interop


@pytest.fixture(scope="module")
def iwf(tmp_path_factory):
    with serving(tmp_path_factory.mktemp("tables"), {"admin": {"token": TOKEN}}) as iwf:
        yield iwf


def patch(iwf, body, query="", **headers):
    return iwf.request(
        "PATCH", f"tables{query}", body, {k.replace("_", "-"): v for k, v in headers.items()}
    )


def put(name, number):
    return {"put": {"subscribers": [user(name, number)]}}


def called(iwf, number):
    answer = iwf.get(f"mapping?from=gsmr&address={number}")
    return answer["uri"] or answer["refusal"]["status"]


def tables(config, *words, status=0):
    result = CliRunner().invoke(app, ["tables", *map(str, words), "--config", str(config)])
    assert result.exit_code == status, result.output
    return result.output


def test_a_change_routes_the_next_call_whose_record_names_it(iwf):
    change, etag = put("new", "+4318830001"), iwf.request("GET", "tables").headers["ETag"]
    tried = patch(iwf, change, "?dry_run=true")
    assert (tried.status, tried.headers["ETag"], called(iwf, "+4318830001")) == (200, etag, 404)
    assert tried.json["difference"]["moves"][0]["after"] == "sip:new@mcx.rail.example"
    with networks(iwf.config) as lab:
        earlier = lab.call()
        made = patch(iwf, change | {"reason": "Zug für <b>"}, If_Match=etag)
        version = made.json["version"]
        assert (made.status, made.headers["ETag"]) == (200, f'"{version}"')
        assert patch(iwf, put("other", "+4318830002"), If_Match=etag).status == 412
        later = lab.call("+4318830001")
        assert later.status == earlier.status == 200
        ids = [call["id"] for call in iwf.get("calls")]
    assert [iwf.record(id_)["tables_version"] for id_ in ids] == [version, version - 1]
    (edit,) = (told := iwf.get(f"tables/history/{version}"))["edits"]
    assert (told["reason"], edit["before"], edit["after"]["number"]) == (
        "Zug für <b>",
        None,
        "+4318830001",
    )


@pytest.mark.parametrize(
    ("query", "body", "why"),
    [
        ("?dryrun=true", put("x", "+4318839999"), "did you mean dry_run?"),
        ("?dry_run=maybe", put("x", "+4318839999"), "dry_run"),
        ("?dry_run=true", put("x", "+4318839999") | {"dry_run": False}, "both"),
        ("", put("x", "+4318839999") | {"strat": "2030-01-01T00:00Z"}, "did you mean start?"),
        ("", put("x", "+4318839999") | {"start": "2030-01-01T00:00"}, "timezone"),
        ("?start=2020-01-01T00:00+01:00", put("x", "+4318839999"), "has passed"),
        ("", put("x", "+4318839999") | {"reason": "a\nb"}, "one line"),
        ("", put("x", "+4318820001"), "put.subscribers:1"),
        ("", put("\ud800", "+4318839999"), "put.subscribers:1"),
        ("", {"put": {"subscriber": []}}, "subscribers"),
        ("", {"delete": {"routes": [{"prefix": "+1"}]}}, "no row"),
        ("", {}, '"put" or "delete"'),
        ("", '{"put": {"routes": [], "routes": []}}', "twice"),
        ("", "[1]", "not a JSON object"),
        ("", "{", "not valid JSON"),
    ],
)
def test_a_bad_change_is_refused_with_its_cause(iwf, query, body, why):
    version = iwf.get("status")["tables_version"]
    answer = patch(iwf, body, query)
    assert answer.status == 422 and why in answer.json["detail"], answer.text
    assert iwf.get("status")["tables_version"] == version


def test_many_rows_are_put_paged_exported_and_rolled_back(iwf):
    version = iwf.get("status")["tables_version"]
    rows = [user(f"many{n * 7919 % 100003}", f"+4318840{n:05}") for n in range(9000)]
    assert patch(iwf, {"put": {"subscribers": rows}}).json["counts"]["subscribers"]["added"] == 9000
    first = iwf.get("tables/subscribers?search=MANY&limit=5000")
    rest = iwf.get(f"tables?table=subscribers&search=many&limit=5000&offset={first['next_offset']}")
    listed = first["rows"] + rest["tables"]["subscribers"]["rows"]
    assert [row["mc_id"] for row in listed] == [row["mc_id"] for row in rows]
    text = iwf.request("GET", "tables/subscribers.csv").text
    assert all(row["number"] in text for row in rows[::500])
    assert "neither a version's" in iwf.post("tables/rollback?version=last").json["detail"]
    assert iwf.post(f"tables/rollback?version={version}").status == 409
    assert iwf.post(f"tables/rollback?version={version}&confirm=true").status == 200
    assert iwf.get("tables/subscribers?search=many")["total"] == 0
    assert [iwf.request("GET", p).status for p in ("tables/nope", "tables/history/999")] == [
        404
    ] * 2


def test_a_cut_file_is_refused_on_sighup_and_by_the_api_until_it_is_confirmed(iwf):
    iwf.edit("areas.csv", "043,group,12346,West-Yard\n", "")
    iwf.process.send_signal(signal.SIGHUP)
    assert "West-Yard" in until(lambda: iwf.get("status")["alarms"].get("reload"))
    assert iwf.request("POST", "reload?confirm=true", None, {"If-Match": '"1"'}).status == 412
    refused = iwf.post("reload")
    assert refused.status == 409 and "West-Yard" in refused.json["to_confirm"][0]
    assert "REC areas that vanish: 1" in tables(iwf.path, "diff")
    assert "add --confirm" in tables(iwf.path, "reload", status=1)
    assert "is now in force" in tables(iwf.path, "reload", "--confirm", "-m", "yard closed")
    assert iwf.get("status")["alarms"] == {} and "yard closed" in tables(iwf.path, "history")


def test_a_cut_over_is_listed_cancelled_and_made_at_its_time(iwf, tmp_path):
    (file := tmp_path / "change.json").write_text(json.dumps(put("night", "+4318830005")))
    assert "+4318830005: 404 -> sip:night@" in tables(iwf.path, "diff", file)
    id_ = tables(iwf.path, "apply", file, "--start", "2099-01-01T02:00+01:00").split()[-1][:-1]
    assert f"{id_}  2099-01-01 01:00:00  scheduled" in tables(iwf.path, "scheduled")
    assert json.loads(tables(iwf.path, "scheduled", id_)) == json.loads(file.read_text())
    tables(iwf.path, "cancel", id_)
    tables(iwf.path, "cancel", id_, status=2)
    start = datetime.now(UTC) + timedelta(seconds=1)
    assert patch(iwf, put("night", "+4318830005") | {"start": start.isoformat()}).status == 202
    until(lambda: called(iwf, "+4318830005") != 404)
    made = datetime.fromisoformat(iwf.get("tables/history")["versions"][0]["time"])
    assert made > start - timedelta(milliseconds=1)


def test_every_answer_is_as_described(iwf):
    description = iwf.get("openapi.json")
    schemas = description["components"]["schemas"]
    components = {"schemas": {k: v | {"additionalProperties": False} for k, v in schemas.items()}}
    later = patch(iwf, put("later", "+4318830007") | {"start": "2099-01-01T00:00Z"})
    made = patch(iwf, put("now", "+4318830008"))
    values = {"id": later.json["id"], "version": made.json["version"], "table": "areas"}
    queries = {"difference": "?from=1", "move": "?train=1&to=gsmr"}
    answers = [("tables", "patch", later), ("tables", "patch", made)]
    answers += [("tables", "patch", patch(iwf, {"delete": {"areas": [area("12345", "")]}}))]
    answers += [("tables", "patch", patch(iwf, put("", "")))]
    answers += [("reload", "post", iwf.post("reload"))]
    for path, methods in description["paths"].items():
        path = path.removeprefix("/api/v1/")
        if path.startswith("tables") and "get" in methods and not path.endswith(("csv", "export")):
            url = path.format(**values) + queries.get(path.removeprefix("tables/"), "")
            answers.append((path, "get", iwf.request("GET", url)))
    assert [answer.status for *_, answer in answers] == [202, 200, 409, 422, *[200] * 9]
    for path, method, answer in answers:
        described = description["paths"][f"/api/v1/{path}"][method]["responses"][str(answer.status)]
        schema = described["content"]["application/json"]["schema"]
        jsonschema.validate(answer.json, schema | {"components": components})
    tables(iwf.path, "cancel", values["id"])


def test_the_commands_read_the_disk_where_no_server_answers(iwf, tmp_path):
    version = iwf.get("status")["tables_version"]
    tables(iwf.path, "move", "--train", "4711", "--to", "gsmr", "-m", "back to GSM-R")
    patch(iwf, {"put": {"areas": [area("20001", "East")]}})
    away = iwf.folder / "away.toml"
    away.write_text(iwf.path.read_text().replace(f":{iwf.address[1]}", f":{iwf.address[1] + 1}"))
    for words in (
        ["history"],
        ["history", version + 1],
        ["diff", version],
        ["list", "--search", "4711"],
    ):
        assert tables(away, *words).endswith(tables(iwf.path, *words))
    assert "043204711xx: FRMCS as fa -> 404" in tables(away, "diff", version, version + 1)
    for config in (away, iwf.path):
        tables(config, "export", tmp_path / config.stem)
        assert "043204711xx,gsmr" in (tmp_path / config.stem / "routes.csv").read_text()
    assert "--force" in tables(away, "export", tmp_path / "away", status=2)
    tables(away, "rollback", version, status=1)
    assert "is now in force" in tables(iwf.path, "rollback", version, "--confirm")
    other = write_loopback_config(tmp_path / "other")
    (other.parent / "groups.csv").write_text("call_type,group_id,frmcs_call_type,emlpp\n")
    assert "groups would lose" in tables(iwf.path, "diff", other)
