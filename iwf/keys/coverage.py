"""Whether the keys that we hold will do, now and for the time ahead."""

from collections.abc import Iterable, Iterator

from iwf.keys import wolfssl
from iwf.keys.fault import KeyFault
from iwf.keys.ring import Certificate, Keyring, KeySet, date_of
from iwf.keys.settings import SERVICES, SecuritySettings

_MOST_PERIODS = 15  # that the alarm looks ahead; twice as many are fetched
_MOST_NAMED = 3
MOST_TESTED = 10  # key sets at a time, as each takes a pairing
_POLICIES = {"accept": "accepted", "require": "required"}


def needs_kms(settings: SecuritySettings) -> bool:
    return any(
        p != "off" for p in (settings.private_calls, settings.group_calls, settings.messages)
    )


def periods_to_fetch(kms: Certificate, settings: SecuritySettings, now: float) -> range:
    first = kms.period_at(now)
    return range(
        first, min(kms.period_at(now + settings.fetch_ahead), first + 2 * _MOST_PERIODS) + 1
    )


def _held_until(ring: Keyring, kms: Certificate, identity: str, now: float) -> float:
    """The end of the key sets that follow one another from now on."""
    period, until = kms.period_at(now), now
    while (found := ring.sets.get(kms.uid(identity, period))) and not found.revoked:
        period += 1
        until = kms.start_of(period)
        if found.valid_to is not None and found.valid_to + 1 < until:
            return max(now, found.valid_to)
    return until


def identities_at(ring: Keyring, kms: Certificate, now: float) -> list[str]:
    """One whose key sets ended more than a period ago has been given up."""
    recent = kms.period_at(now) - 1
    given = (s.identity for s in ring.sets.values() if s.kms_uri == kms.uri and s.period >= recent)
    return list(dict.fromkeys(given))


def shortfalls(settings: SecuritySettings, ring: Keyring, now: float) -> Iterator[str]:
    """Each is a cause for the alarm."""
    if not needs_kms(settings):
        return
    if not ring.certificates:
        yield "we hold no certificate of the MC system's KMS; see [[security.kms]]"
    for kms in ring.certificates.values():
        if fault := kms.fault_at(now):
            yield fault
        elif kms.valid_to is not None and kms.valid_to < now + settings.warn_ahead:
            yield f"the certificate of KMS {kms.uri} runs out on {date_of(kms.valid_to)}"
    listed = [identity for kms in settings.kms for identity in kms.identities]
    held = [name for kms in ring.certificates.values() for name in identities_at(ring, kms, now)]
    identities = dict.fromkeys(listed or held)
    if settings.own_kms and not ring.master:
        yield (
            f"the secrets of our own KMS are not in {settings.own_kms.secret_file}; "
            "`iwf keys export` makes them, as the first start of a single node does"
        )
    elif not (ring.master or identities):
        yield "we hold no key set for this period, and are no KMS ourselves"
    ending: dict[float, list[str]] = {}
    for identity in identities:
        ends = [(_held_until(ring, k, identity, now), k.period) for k in ring.certificates.values()]
        until, period = max(ends, default=(now, 0))
        if until <= now or until < now + min(settings.warn_ahead, _MOST_PERIODS * period):
            ending.setdefault(until, []).append(identity)
    for until, names in sorted(ending.items()):
        if until <= now:
            yield f"we hold no key set of {_some(names)} for this period"
        else:
            yield f"the key sets of {_some(names)} run out on {date_of(until)}"


def _some(names: list[str]) -> str:
    more = len(names) - _MOST_NAMED
    return ", ".join(names[:_MOST_NAMED]) + (f" and {more} more" if more > 0 else "")


def flaw_of(kms: Certificate, each: KeySet) -> str | None:
    """Takes a pairing (RFC 6507 5.1.2, RFC 6508 6.1.2)."""
    who = kms.identifier(kms.uid(each.identity, each.period))
    try:
        if wolfssl.is_pair(kms.kpak, who, each.ssk, each.pvt) and wolfssl.is_rsk(
            kms.z, who, each.rsk
        ):
            return None
    except KeyFault:
        pass
    return (
        f"the key set of {each.identity} for period {each.period} does not go with the "
        f"certificate of KMS {kms.uri}"
    )


def flaw_in(kms: Certificate) -> str | None:
    try:
        wolfssl.check_public_keys(kms.z, kms.kpak)
    except KeyFault:
        return f"the public keys of KMS {kms.uri} are not on their curves"
    return None


def sets_in_use(ring: Keyring, now: float) -> Iterable[tuple[Certificate, KeySet]]:
    for each in ring.sets.values():
        kms = ring.certificates.get(each.kms_uri)
        if kms and each.period >= kms.period_at(now):
            yield kms, each


def report(settings: SecuritySettings, ring: Keyring, now: float) -> tuple[list[str], list[str]]:
    """What holds, and what will lose calls. It tests the library and some of the key sets."""
    policies = {name: getattr(settings, name) for name in SERVICES}
    if not (settings.in_use or settings.kms or settings.own_kms):
        return ["MC security (TS 33.180) is off, so protected calls and texts are refused."], []
    words = (f"{name.replace('_', ' ')} {_POLICIES.get(p, p)}" for name, p in policies.items())
    notes, warnings = [f"MC security: {', '.join(words)}."], list(shortfalls(settings, ring, now))
    try:
        version = wolfssl.checked_version()
    except KeyFault as fault:
        lost = f"no I_MESSAGE can be opened or made, so no protected call is served: {fault}"
        (warnings if needs_kms(settings) else notes).append(lost)
    else:
        notes.append(f"wolfSSL {version} passes the test data of RFC 6507 and RFC 6508.")
        tested = list(sets_in_use(ring, now))[:MOST_TESTED]
        flaws = [*map(flaw_in, ring.all_certificates()), *(flaw_of(*pair) for pair in tested)]
        warnings += filter(None, flaws)
    for url in filter(None, (each.url for each in settings.kms)):
        notes.append(
            f"The server fetches keys from {url} once it runs; this check reads only files."
        )
    for kms in ring.certificates.values():
        period, names = kms.period_at(now), identities_at(ring, kms, now)
        ends = [_held_until(ring, kms, name, now) for name in names]
        current = [end for end in ends if end > now]
        sets = "no key set"
        if current:
            whom = "1 identity" if len(current) == 1 else f"{len(current)} identities"
            sets = f"the key sets of {whom} until {date_of(min(current))}"
        users = ", ".join(kms.domains) or "any domain"
        notes.append(
            f"KMS {kms.uri} is trusted for {users}. In its period {period} we hold {sets}."
        )
    if ring.master:
        uri = ring.master.certificate.uri
        notes.append(f"The IWF is KMS {uri}; `iwf keys export` writes its certificate.")
    return notes, warnings
