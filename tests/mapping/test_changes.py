"""Changes to loaded tables: checked like files, applied whole, compared, listed and exported."""

import csv
import io
import pickle
import random

import pytest

from iwf.base.settings import ConfigError
from iwf.config import load_mapping, write_example
from iwf.mapping import Refusal, load_mapper
from iwf.mapping.change import Change, apply_change, find_row, with_tables
from iwf.mapping.difference import change_between, compare, losses
from iwf.mapping.listing import all_rows, export_csv, fingerprint, list_rows
from iwf.mapping.schema import TABLES
from iwf.mapping.sorted_lines import SortedLines

DESK = "sip:desk.1@mcx.rail.example"


@pytest.fixture(scope="module")
def example(tmp_path_factory):
    return load_mapping(write_example(tmp_path_factory.mktemp("example")))


def row(table, text):
    return dict(zip(TABLES[table].columns, text.split(","), strict=False))


def changed(mapper, put=None, delete=None, **options):
    def rows(part):
        return {
            table: [row(table, r) if isinstance(r, str) and "," in r else r for r in listed]
            for table, listed in (part or {}).items()
        }

    change = Change.from_json({"put": rows(put), "delete": rows(delete)})
    return apply_change(mapper, change, **options)


def where(mapper, number):
    try:
        return mapper.called_to_frmcs(number).uri
    except Refusal as refusal:
        return refusal.status


def contents(mapper):
    return {table: sorted(map(str, all_rows(mapper, table))) for table in TABLES}


def with_users(mapper, count):
    users = [f"sip:u{n}@mcx.x,+431883{n:04}" for n in range(count)]
    return changed(mapper, {"subscribers": users})


def test_a_put_adds_or_replaces_and_leaves_the_earlier_mapper_alone(example):
    new = changed(example, {"subscribers": ["new@mcx.x,01 881 0001", f"{DESK.upper()},4318820009"]})
    assert where(new, "+4318810001") == "sip:new@mcx.x"
    assert (where(new, "+4318820001"), where(example, "+4318820001")) == (404, DESK)
    assert new.calling_to_gsmr(DESK).uri.startswith("sip:+4318820009@")
    assert find_row(new, "subscribers", {"mc_id": DESK})["number"] == "+4318820009"
    assert new.notes == ("put.subscribers:2: read 4318820009 as +4318820009",)


def test_two_users_swap_their_numbers(example):
    other = "sip:desk.2@mcx.rail.example"
    new = changed(example, {"subscribers": [f"{DESK},+4318820002", f"{other},+4318820001"]})
    assert (where(new, "+4318820001"), where(new, "+4318820002")) == (other, DESK)
    assert contents(apply_change(new, change_between(new, example))) == contents(example)


@pytest.mark.parametrize("named", [DESK, "01 882 0001", {"number": "+4318820001"}, {"mc_id": DESK}])
def test_a_subscriber_is_deleted_by_either_column(example, named):
    assert where(changed(example, delete={"subscribers": [named]}), "+4318820001") == 404


@pytest.mark.parametrize(
    ("put", "delete", "message"),
    [
        (
            {"subscribers": ["a@x,+4318820001"]},
            {},
            f"put.subscribers:1: conflicts with the row {DESK}",
        ),
        ({"subscribers": ["a@x,+4318810001", "A@x,+4318810002"]}, {}, ":2: conflicts with row 1"),
        ({"subscribers": ["a@x,+4318800000"]}, {}, "is a GCRep"),
        ({"subscribers": ["a@x,0432471101"]}, {}, "without its padding"),
        ({"subscribers": [{"mc_id": "a@x"}]}, {}, "number is empty"),
        ({"subscribers": [{"mc_id": "a\ud800@x", "number": "+431"}]}, {}, "damaged character"),
        ({"subscribers": [{"mc_id": "a@x", "numbr": "1"}]}, {}, "did you mean number?"),
        ({"subscribers": [{"mc_id": "a@x", "number": 1.5}]}, {}, "should be text"),
        ({"subscriber": []}, {}, "did you mean subscribers?"),
        ({"routes": ["0438,frmcs,fa", "0438,gsmr"]}, {}, "put.routes:2: conflicts with row 1"),
        ({"areas": ["049,group,00001,A"]}, {}, "network 049 has no row"),
        ({"areas": ["043,location,00001,LOC-12345"]}, {}, "conflicts with the row 043,location"),
        ({"networks": ["049,0081,sip:de@x,+4930000000"]}, {}, "has network 043"),
        ({"networks": ["049,0080,sip:de@x,+4318820001"]}, {}, "subscriber +4318820001 is a GCRep"),
        ({"controllers": ["1700,04371234501,12345"]}, {}, "needs a default"),
        ({}, {"subscribers": ["a@x"]}, "delete.subscribers:1: subscribers has no row with 'a@x'"),
        ({}, {"subscribers": [f"{DESK},+4318820002"]}, "has no row with"),
        ({}, {"subscribers": [{"mc_id": "\ud800@x"}]}, "damaged character"),
        ({}, {"subscribers": [{}]}, "needs mc_id or number"),
        ({}, {"networks": ["sip:gcrep@at.iwf.rail.example"]}, "no row for the home network"),
        ({}, {"networks": ["sip:gcrep@ch.iwf.rail.example"]}, "Border-Tunnel: network 041 has no"),
        ({}, {"priorities": ["0,101100"]}, "no row gives eMLPP level 0"),
    ],
)
def test_a_bad_change_is_refused_with_its_row(example, put, delete, message):
    before = contents(example)
    with pytest.raises(ConfigError) as caught:
        changed(example, {"groups": ["50,111,FINE,3"]} | put, delete)
    assert message in str(caught.value)
    assert contents(example) == before


def test_a_row_that_is_gone_already_may_be_excused(example):
    assert not compare(example, changed(example, delete={"routes": ["+1"]}, missing_ok=True))


def test_a_row_keeps_its_number_when_its_network_is_no_longer_known(example):
    new = changed(example, {"routes": ["0498,frmcs,mc_id"], "subscribers": ["a@x,04981234567"]})
    new = changed(new, delete={"routes": ["0498"]})
    assert find_row(new, "subscribers", {"mc_id": "a@x"})["number"] == "90004981234567"
    assert "no route reaches it" in new.notes[0]


def test_a_lean_mapper_takes_changes_to_its_small_tables(lab, mapper):
    lean = load_mapper(mapper.domains, mapper.settings, lab.directory, lean=True)
    new = changed(lean, {"areas": ["043,group,00007,Pass"], "networks": ["049,0080,de@x,+49300"]})
    [call] = new.group_calls(new.network("043"), "FRMCS_CT_REC", ["pass"])
    assert new.lean and call.number == "0435000007299"


def test_the_effects_of_moving_a_train_and_barring_a_range(example):
    new = changed(example, {"routes": ["043204711xx,gsmr", "+431882,forbidden"]})
    difference = compare(example, new)
    assert [tuple(move) for move in difference.moves] == [
        ("+431882*", "FRMCS as mc_id", "403"),
        ("043204711xx", "FRMCS as fa", "404"),
        ("+4318820001", DESK, "403"),
        ("+4318820002", "sip:desk.2@mcx.rail.example", "403"),
    ]
    assert (difference.tables["routes"].added, difference.moved, difference.losses) == (2, 4, [])
    assert "route +431882 forbids it" in new.notes[0]
    assert "  + 043204711xx,gsmr" in difference.lines()
    assert compare(example, new, limit=1).to_json()["moved"] == 4


def test_a_rec_area_that_vanishes_must_be_confirmed(example):
    new = changed(example, {"areas": ["043,group,12345,West"]}, {"areas": ["43,group,12345"]})
    difference = compare(example, new)
    assert list(map(str, difference.recs_added)) == ["area 12345 of network 043 as West"]
    vanished = "a REC would no longer reach area 12345 of network 043 as West-Junction"
    assert difference.losses == losses(example, new) == [vanished]


def test_so_must_a_default_area_or_a_polygon(lab, mapper):
    assert "by its polygon" in losses(mapper, lab.load(polygons=None))[0]
    assert "as a default of" in losses(mapper, lab.replace("networks", ",00200", ",").load())[0]


@pytest.mark.parametrize(
    ("rows", "left", "asks"),
    [(3, 0, True), (3, 2, False), (600, 100, True), (600, 540, True), (600, 570, False)],
)
def test_so_must_a_large_share_of_a_table(example, rows, left, asks):
    def of(count):
        body = "".join(f"sip:u{n}@x,+43188{n:05}9\n" for n in range(count))
        return with_tables(example, {"subscribers": f"mc_id,number\n{body}"})

    expected = [f"subscribers would lose {rows - left} of its {rows} rows"] * asks
    assert losses(of(rows), of(left)) == compare(of(rows), of(left)).losses == expected


def test_rows_are_searched_and_paged(example):
    mapper = with_users(example, 200)
    page = list_rows(mapper, "subscribers", "SIP:U1", offset=105, limit=10)
    assert (page.total, len(page.rows), page.rows[0]["mc_id"]) == (111, 6, "sip:u194@mcx.x")
    assert (
        list_rows(mapper, "subscribers", offset=40, limit=50).rows
        == list(all_rows(mapper, "subscribers"))[40:90]
    )
    assert list_rows(mapper, "subscribers", "+43 1 882-0001").rows[0]["mc_id"] == DESK
    assert [r["name"] for r in list_rows(mapper, "areas", "yard").rows] == ["West-Yard"]


def test_an_export_has_the_rows_of_the_listing(example):
    odd = [{"mc_id": "a,b@x", "number": "+4318830070"}, "c@x,90003171234501", "d@x,+43189,fa"]
    mapper = changed(with_users(example, 300), {"subscribers": odd[1:]})
    mapper = changed(mapper, {"subscribers": odd[:1]}, {"subscribers": ["+4318830070"]})
    exported = csv.DictReader(io.StringIO("".join(export_csv(mapper, "subscribers"))))
    assert list(exported) == list(all_rows(mapper, "subscribers"))


POOL = {
    "subscribers": [
        *(f"sip:u{n % 5}@mcx.x,+43188100{n % 7}" for n in range(12)),
        *("sip:Zug Ä@0081,043200471101", "a%09b@x,90003171234501", "d@x,+4318877,,dd@x"),
        *("sip:t@ab12,0492123450 1,,tt@x", "sip:t@x,04120000471101"),
    ],
    "routes": ["043204711xx,gsmr", "04320004711xx,either,fa", "0492,frmcs,fa", "+43188,gsmr,fa"],
    "areas": [
        *("043,group,12345,Süd", "043,group,12345,West-Junction", "043,group,00009,=1+1"),
        *("043,group,12346,West-Yard", "049,group,00001,'7", "043,location,12345,Box"),
    ],
    "networks": [
        *("049,AB12,de@x,+49300,,6", "043,0081,west@x,+4318800000,Süd,8"),
        "041,2185,sip:gcrep@ch.iwf.rail.example,+41518800000,,7",
    ],
    "groups": ["50,200,OTHER,2", "50,561,,3,g@x,chat,,,,12345", "50,562,,3,h@x,,,,049,00001"],
    "controllers": ["1200,04371234509,Süd", "1200,+431234,,232-91-7", "1300,90003171234501"],
    "priorities": ["1,100300,both", "3,100205,to_gsmr", "1,100200,to_frmcs"],
}


def test_any_run_of_changes_equals_its_export_and_can_be_undone(tmp_path):
    path, rng = write_example(tmp_path), random.Random(19)
    first = mapper = load_mapping(path)
    accepted = 0
    for _ in range(150):
        parts = {}, {}
        for table in rng.sample(sorted(POOL), rng.randint(1, 3)):
            parts[rng.random() < 0.3][table] = rng.sample(POOL[table], rng.randint(1, 2))
        try:
            new = changed(mapper, *parts, missing_ok=True)
        except ConfigError:
            continue
        accepted += 1
        assert contents(apply_change(new, change_between(new, mapper))) == contents(mapper)
        assert compare(mapper, new, limit=0).moved == compare(mapper, new).moved
        assert bool(compare(mapper, new)) == bool(change_between(mapper, new))
        mapper = new
        if accepted % 5 == 0:
            for table in TABLES:
                (tmp_path / f"{table}.csv").write_text("".join(export_csv(mapper, table)))
            loaded = load_mapping(path)
            assert not compare(mapper, loaded)
            assert all(fingerprint(loaded, t) == fingerprint(mapper, t) for t in TABLES)
            again = apply_change(first, change_between(first, loaded))
            assert not compare(pickle.loads(pickle.dumps(again)), loaded)
    assert accepted > 50


def test_sorted_lines_behave_as_a_dictionary():
    rng, lines, model = random.Random(1), SortedLines(), {}
    for _ in range(60):
        keys = (str(rng.randrange(900)) for _ in range(rng.choice([1, 5, 200])))
        step = {key: rng.choice([None, f"{key}\t{rng.random()}"]) for key in keys}
        new, after = lines.changed(step), {k: v for k, v in (model | step).items() if v}
        assert (list(new), len(new)) == (sorted(after.values()), len(after))
        assert all(new.get(key) == after.get(key) for key in step)
        assert list(new.starting_with("4")) == sorted(v for v in after.values() if v[0] == "4")
        pairs = [(model.get(key), after.get(key)) for key in sorted(step)]
        assert list(lines.differences(new)) == [pair for pair in pairs if pair[0] != pair[1]]
        lines, model = new, after
