"""What import-linter does not check: circles between single files, and values that can change."""

import dataclasses
import gc
import re
from enum import Enum
from functools import cache
from graphlib import TopologicalSorter
from types import MappingProxyType

import grimp
import pytest

from iwf.base import memo
from iwf.lab.scenarios import SCENARIOS
from iwf.legs.events import NOBODY
from iwf.mcx.dialect import info_of
from iwf.media.sdp import remote
from iwf.sip.message import parse
from iwf.sip.offer_answer import sdp_of
from tests.interworking.rig import Rig


def test_no_files_import_each_other_in_a_circle():
    graph = grimp.build_graph("iwf", cache_dir=None)  # it counts imports under TYPE_CHECKING too
    imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    assert len(list(TopologicalSorter(imports).static_order())) > 300  # or CycleError names them


def changeable(value, path="value"):
    """The parts of it that can be written to."""
    if isinstance(value, str | bytes | int | float | Enum | range | re.Pattern | None):
        return set()
    if isinstance(value, MappingProxyType):
        parts = [("[]", each) for each in value.values()]
    elif isinstance(value, tuple | frozenset):
        names = getattr(value, "_fields", ["[]"] * len(value))
        path, parts = type(value).__name__, zip(names, value, strict=True)
    elif dataclasses.is_dataclass(value) and value.__dataclass_params__.frozen:
        names = [field.name for field in dataclasses.fields(value)]
        path, parts = type(value).__name__, [(name, getattr(value, name)) for name in names]
    else:
        return {f"{path}: {type(value).__name__}"}
    return set().union(*(changeable(part, f"{path}.{name}") for name, part in parts))


@cache
def messages_of_some_calls():
    lab = Rig()
    lab.give_voices(recorded=False)
    for name in ("private-from-gsmr", "private-from-frmcs", "rec-from-gsmr", "rec-by-location"):
        lab.run(SCENARIOS[name].script(lab))
    return [parse(data) for _, data, _, _ in lab.packets if b"SIP/2.0" in data[:200]], lab


def test_nothing_that_calls_share_through_a_cache_can_be_changed():
    messages, _ = messages_of_some_calls()
    caches = [each for each in gc.get_objects() if type(each) is memo._Memo]
    values = [value for each in caches for value in each.values()]
    values += [info_of(message) for message in messages]
    values += [remote.read(sdp, 0, False) for sdp in filter(None, map(sdp_of, messages))]
    assert len(caches) > 15 and set().union(*map(changeable, values)) == set()


def test_a_write_to_a_value_fails():
    message = messages_of_some_calls()[0][0]
    for value, name in [(message.to, "tag"), (message.via, "branch"), (NOBODY, "address")]:
        with pytest.raises(AttributeError):
            setattr(value, name, "x")
    with pytest.raises(TypeError):
        message.from_.params["tag"] = "x"
