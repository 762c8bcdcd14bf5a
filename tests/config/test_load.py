import pytest

from iwf.base.settings import ConfigError
from iwf.base.side import Side
from iwf.codecs import native
from iwf.config import load_config, load_mapping, write_example
from tests.support import shared


@pytest.fixture
def path(tmp_path):
    return write_example(tmp_path)


def edit(path, old, new):
    """Returns the line of the change."""
    text = path.read_text()
    path.write_text(text.replace(old, new, 1))
    return text[: text.index(old)].count("\n") + 1


def problems(path):
    with pytest.raises(ConfigError) as caught:
        load_config(path)
    return [(p.file.name, p.line, p.cause) for p in caught.value.problems]


def test_the_labs_own_file_loads_unchanged_and_is_what_init_writes(path):
    lab = load_config(shared("lab/iwf.toml"))
    assert lab.mapper.called_to_frmcs("20031101").uri == "sip:311.Leading%20driver@0081"
    copies = {"mapping": {"rules", "priorities", "polygons", "controllers"}, "media": {"profiles"}}
    copies["gsmr"] = {"borders"}  # the example has one more network, for a scenario
    written = load_config(path).settings
    assert lab.settings.model_dump(exclude=copies) == written.model_dump(exclude=copies)


def test_paths_are_relative_to_the_file(path, monkeypatch):
    monkeypatch.chdir(path.parent.parent)
    config = load_config(f"{path.parent.name}/iwf.toml")
    assert config.path == path
    assert config.mapper.row_counts["subscribers"] == 3
    assert config.codecs.names(Side.GSMR) == ("PCMA", "PCMU")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32"])
@pytest.mark.parametrize("line_end", ["\r\n", "\r"])
def test_as_other_editors_save_it(path, encoding, line_end):
    expected = load_config(path).settings
    path.write_bytes(("# Zürich\n" + path.read_text()).replace("\n", line_end).encode(encoding))
    assert load_config(path).settings == expected


def test_a_code_page_is_refused_with_its_line(path):
    path.write_bytes(b"#\n# Z\xfcrich\n" + path.read_bytes())
    assert problems(path) == [("iwf.toml", 2, "byte 0xFC is not utf-8; save the file as UTF-8")]


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("version = 1", "version = 2", "version 2 is newer than this program reads (1)"),
        ("version = 1", 'version = "one"', "write `version = 1`"),
        ("version = 1", "version = true", "write `version = 1`"),
        ("mgcf = [", "mgfc = [", "unknown key gsmr.mgfc; did you mean gsmr.mgcf?"),
        ("home_network =", "Home-Network =", "did you mean mapping.home_network?"),
        ("adhoc_call =", "ad_hoc_call =", "did you mean frmcs.psi.adhoc_call?"),
        ("[domains]", "[domain]", "unknown key domain; did you mean domains?"),
        ('directory = "state"', 'country = "AT"', "did you mean mapping.country?"),
        ('directory = "state"', "zzz = 1", "unknown key state.zzz"),
        ('"udp:127.0.0.1:5070"', '"127.0.0.1:5070"', "gsmr.mgcf: '127.0.0.1:5070' is not"),
        ('["udp:127.0.0.1:5070"]', '"udp:127.0.0.1:5070"', "should be a list in square brackets"),
        ('["udp:127.0.0.1:5070"]', "[]", "gsmr.mgcf: should have at least 1 item"),
        ('control = "dtmf"', 'control = "tones"', "should be 'dtmf' or 'info', not 'tones'"),
        ('"PCMU"', '"G729"', "gsmr.codecs: unknown codec 'G729'"),
        ('"ims.rail.example"', '"sip:ims.rail.example"', "domains.ims: 'sip:ims.rail.example' is"),
        ('"043"', '"04321"', "not an international code"),
        ('"043"', "043", "a number cannot start with 0"),
        ('"AT"', '"Austria"', "not a two-letter ISO 3166 code"),
        ('"AT"', "“AT”", "typographic quotation marks"),
        ('"+4318800001"', '"018800001"', "not an international number"),
        ('"routes.csv"', '"C:\\Users\\routes.csv"', "write / in a path"),
        ('# encoding = "windows-1250"', 'encoding = "hex"', "not a known encoding"),
        ('routes = "routes.csv"', 'country = "CH"', "this key is set twice"),
        ('"127.0.0.1:8080"', '"8080"', "not an IP address and port"),
        ('"127.0.0.1:8080"', '"127.0.0.1:5060"', "is taken by tcp:127.0.0.1:5060 in gsmr"),
        ('"127.0.0.1:8080"', '"0.0.0.0:8080"', "so admin.token_file must be set"),
        ('"udp:127.0.0.1:5062"', '"udp:127.0.0.1:5060"', "frmcs.listen: udp:127.0.0.1:5060 is"),
    ],
)
def test_a_problem_names_its_line_and_cause(path, old, new, cause):
    line = edit(path, old, new)
    [problem] = problems(path)
    assert problem[:2] == ("iwf.toml", line)
    assert cause in problem[2]


def test_a_missing_version(path):
    edit(path, "version = 1", "")
    [(_, line, cause)] = problems(path)
    assert (line, cause) == (1, "version is missing; put `version = 1` before the first table")


def test_what_concerns_a_whole_table_points_at_its_header(path):
    edit(path, 'country = "AT"', "")
    edit(path, 'iwf = "iwf.rail.example"', 'iwf = "MCX.rail.example"')
    lines = path.read_text().split("\n")
    found = [(lines[line - 1], cause[:36]) for _, line, cause in problems(path)]
    assert found == [
        ("[domains]", "domains: iwf and frmcs must differ: "),
        ("[mapping]", "mapping.country is missing"),
    ]


def test_one_fault_does_not_hide_the_others(path):
    domain = edit(path, '"ims.rail.example"', '"ims rail"')
    key = edit(path, "# functional_numbers", "functional_number")
    codec = edit(path, '"opus"', '"speex"')
    route = edit(path.with_name("routes.csv"), "+43177", "4.32E+04")
    assert [problem[:2] for problem in problems(path)] == [
        ("iwf.toml", domain),
        ("iwf.toml", key),
        ("routes.csv", route),
        ("iwf.toml", codec),
    ]


def test_mapping_needs_no_codec_library(path, monkeypatch):
    class Absent:
        soname, package = "libabsent.so.0", "libabsent0"

    monkeypatch.setattr(native, "missing_for", lambda name: [Absent] if name == "AMR-WB" else [])
    [(_, _, cause)] = problems(path)
    assert "apt-get install libabsent0" in cause
    assert load_mapping(path).called_to_frmcs("+4318820001").uri == "sip:desk.1@mcx.rail.example"


@pytest.mark.parametrize(
    ("listen", "address"), [("[::1]:80", ("::1", 80)), ("localhost:0", ("localhost", 0))]
)
def test_the_admin_address(tmp_path, listen, address):
    config = load_config(write_example(tmp_path, {"admin": {"listen": listen}}))
    assert config.settings.admin.address == address
