from functools import cache

import pytest
from structlog.testing import capture_logs

from iwf.keys import exchange, wolfssl
from tests.mcx.secured.rig import SecuredRig, keys

_PURE = {name: cache(getattr(wolfssl, name)) for name in ("verify", "decapsulate", "sign")}
_make, _made = exchange.make_message, {}


def _make_once(ring, key, initiator, responder, now, **more):
    name = key, initiator, responder, now // 60, more.get("parameters")
    if name not in _made:
        _made[name] = _make(ring, key, initiator, responder, now, **more)
    return _made[name]


@pytest.fixture
def logs(monkeypatch):
    for name, function in _PURE.items():
        monkeypatch.setattr(wolfssl, name, function)
    monkeypatch.setattr(exchange, "make_message", _make_once)
    with capture_logs() as entries:
        yield entries
    assert [entry for entry in entries if entry.get("exc_info")] == []


@pytest.fixture
def secured(logs):
    """Every test also shows that nothing is left, and that no key has reached a log or a record."""
    labs = []

    def make(**security):
        labs.append(SecuredRig(**security))
        return labs[-1]

    yield make
    for lab in labs:
        held = [each.key for each in lab.security.groups] + list(lab.secured.text_keys.values())
        held += [spk.key for spks in lab.security.provisioned.spks.values() for spk in spks]
        stored = []
        lab.iwf.store.scan("groupkey/", stored.append)
        lab.iwf.store.scan("textkey/", stored.append)
        assert lab.leftovers() == {}
        written = repr([logs, lab.records, lab.texts, stored, lab.security.alarms])
        for key in held:
            assert key.secret.hex() not in written and repr(key.secret)[2:-1] not in written


@pytest.fixture
def key_folder():
    return keys()[0]
