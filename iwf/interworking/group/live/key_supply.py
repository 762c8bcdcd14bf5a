"""Gets the groups' keys and opens them beforehand, so that no call waits for a pairing."""

import hashlib
from collections.abc import Collection
from functools import partial

import structlog

from iwf.base.clock import Alarm
from iwf.base.store import StoreFailure
from iwf.interworking.call import Context
from iwf.keys import group_documents, group_store
from iwf.keys.exchange import Opened
from iwf.keys.fault import KeyFault, Overloaded
from iwf.keys.group_documents import Transport
from iwf.keys.group_ring import GroupKey, name_of
from iwf.keys.ring import date_of
from iwf.mapping.tables import HIGHEST_EMLPP
from iwf.mcx.dialect import McxDialect
from iwf.mcx.gms import Subscription
from iwf.mcx.group_keying import is_keyed

log = structlog.get_logger()

ALARM = "group keys"
_SETTLE, _REVIEW = 5.0, 30.0  # seconds before the first look at what is missing, and the next


class KeySupply:
    def __init__(self, context: Context) -> None:
        self._context = context
        self._security = context.rules.frmcs.security
        self._running = False
        self._subscriptions: dict[tuple[str, str, str], Subscription] = {}
        self._delivered: dict[str, list[Transport]] = {}  # the latest, by group
        # By digest: the keys that a transport has given, why it gave none, or None meanwhile.
        self._outcomes: dict[bytes, list[GroupKey] | str | None] = {}
        self._from_files: set[bytes] = set()
        self._withdrawn: list[GroupKey] = []
        self._review = Alarm(context.clock)
        self._looked = False

    def start(self) -> None:
        self._running = True
        self._security.on_change.append(self.follow)
        self.follow()

    def stop(self) -> None:
        if self._running:
            self._running = False
            self._security.on_change.remove(self.follow)
            self._subscribe_to({})
            self._review.stop()

    def follow(self) -> None:
        """After a reload, and when identity keys have come, which may open what failed before."""
        if not self._running:
            return
        security = self._security
        if security.settings.group_calls == "off":
            self._subscribe_to({})
            self._review.stop()
            security.set_alarm(ALARM, None)
            return
        if not self._review.running:
            self._read_store()
            self._review.start(_SETTLE, self._look)
        self._outcomes = {k: v for k, v in self._outcomes.items() if not isinstance(v, str)}
        self._subscribe_to(self._wanted() if security.settings.gms_psi else {})
        self._open_all()

    def _dialect(self) -> McxDialect:
        return self._context.rules.frmcs

    def _wanted(self) -> dict[str, str]:
        """Each group, with a member of ours to whom its key is addressed."""
        mapper = self._context.rules.mapper
        home = mapper.network(mapper.home_network) or next(iter(mapper.networks), None)
        listed = self._security.settings.preconfigured_groups if home else []
        members = {member.group.uri: member.gcrep for member in mapper.members}
        return {group: home.gcrep_mcptt_id for group in listed if home} | members

    def _subscribe_to(self, groups: dict[str, str]) -> None:
        psi = self._security.settings.gms_psi or ""
        wanted = {(group, user, psi) for group, user in groups.items()}
        for name in self._subscriptions.keys() - wanted:
            self._subscriptions.pop(name).stop()
            self._delivered.pop(name[0], None)
        for name in sorted(wanted - self._subscriptions.keys()):
            self._subscriptions[name] = Subscription(self._dialect, *name[:2], self._read_store)

    @property
    def subscriptions(self) -> Collection[Subscription]:
        return self._subscriptions.values()

    def delivered(self, subscription: Subscription, document: bytes) -> None:
        group = subscription.group
        try:
            found = group_documents.read(document)
        except KeyFault as fault:
            log.error("group key refused", group=group, why=str(fault))
            subscription.trouble = f"the keys of {group} cannot be read: {fault}"
            return
        if found:
            self._delivered[group] = [each._replace(group=group) for each in found]
            self._open_all()

    # Opening

    def _open_all(self) -> None:
        filed = {_digest(each): each for each in self._security.provisioned.group_keys}
        known = {
            _digest(each): each for found in self._delivered.values() for each in found
        } | filed
        for name in self._outcomes.keys() - known.keys():
            keys = self._outcomes.pop(name)
            self._withdrawn += keys if name in self._from_files and isinstance(keys, list) else []
        self._from_files = set(filed)
        rules = self._context.rules
        ours = [
            *(each.gcrep_mcptt_id for each in rules.mapper.networks),
            rules.frmcs.settings.psi.own,
        ]
        for name in known.keys() - self._outcomes.keys():
            self._outcomes[name] = None
            self._security.open(
                known[name].i_message,
                partial(self._opened, name, known[name]),
                initiator=self._security.settings.gms_identity,
                responders=group_store.responders(self._security.ring, known[name].i_message, ours),
                level=HIGHEST_EMLPP,
                fresh=False,
            )
        self._withdraw()

    def _withdraw(self) -> None:
        """The keys of files that have gone, once those that take their place are open."""
        if None not in self._outcomes.values():
            held = [
                key for keys in self._outcomes.values() if isinstance(keys, list) for key in keys
            ]
            withdrawn, self._withdrawn = self._withdrawn, []
            for key in withdrawn:
                if all((each.group, each.key) != (key.group, key.key) for each in held):
                    log.info("group key withdrawn", group=key.group, key_id=f"{key.key.key_id:08x}")
                    self._security.groups.remove(key)

    def _opened(self, name: bytes, transport: Transport, result: Opened | KeyFault) -> None:
        if name not in self._outcomes or not self._running:
            return
        try:
            if isinstance(result, KeyFault):
                raise result
            self._outcomes[name] = keys = group_store.keys_in(result, transport)
        except Overloaded:  # the next review tries again
            del self._outcomes[name]
            return
        except KeyFault as fault:
            log.error("group key refused", group=transport.group, why=str(fault))
            self._outcomes[name] = f"a key for {transport.group or 'a group'} is refused: {fault}"
            keys = []
        for key in keys:
            self._add(key)
            source = name.hex() if name in self._from_files else None
            for held in self._security.groups.of(key.group):  # which may be revoked already
                if held.key.key_id == key.key.key_id:
                    group_store.keep(self._security, held, source)
        self._withdraw()

    def _add(self, key: GroupKey) -> None:
        if self._security.groups.add(key):
            log.info(
                "group key revoked" if key.revoked else "group key received",
                group=key.group,
                key_id=f"{key.key.key_id:08x}",
                active=date_of(key.activation),
                expires=key.expiry and date_of(key.expiry),
            )
            if self._looked:
                self._review.start(0, self._look)

    def _read_store(self) -> None:
        """It has what was opened before a restart, or by another node."""

        def found(records: dict[str, str] | StoreFailure) -> None:
            if self._running and not isinstance(records, StoreFailure):
                files = {name.hex() for name in self._from_files}
                for key in group_store.kept(self._security, records.values(), files):
                    self._add(key)

        self._security.store.scan(group_store.PREFIX, found)

    # The alarm

    def _look(self) -> None:
        self._looked = True
        self._review.start(_REVIEW, self._look)
        self._open_all()
        security, causes = self._security, []
        troubles = {name_of(s.group): s.trouble for s in self._subscriptions.values()}
        soon = self._context.clock.wall() + security.settings.group_key_warning
        for group in filter(partial(is_keyed, security), self._wanted()):
            if security.groups.current(group) is None:
                causes.append(security.groups.lack(group))
            elif (end := security.groups.runs_out(group)) is not None and end < soon:
                causes.append(f"the keys of {group} run out at {date_of(end)}")
            causes += filter(None, [troubles.get(name_of(group))])
        causes += sorted(each for each in self._outcomes.values() if isinstance(each, str))
        security.set_alarm(ALARM, "; ".join(causes[:5]) or None)


def _digest(transport: Transport) -> bytes:
    return hashlib.sha256(repr(transport).encode()).digest()
