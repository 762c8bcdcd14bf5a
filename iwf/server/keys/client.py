"""Fetches a KMS's responses over HTTPS (TS 33.180 D.2). It blocks, so it is for a thread."""

import hashlib
import http.client
import re
import ssl
from collections.abc import Callable
from pathlib import Path
from urllib.parse import quote, urlsplit

import structlog

from iwf.keys import documents
from iwf.keys.coverage import periods_to_fetch
from iwf.keys.fault import KeyFault
from iwf.keys.files import cause_of, read_transport_key
from iwf.keys.mikey import NTP_EPOCH
from iwf.keys.ring import Certificate, Keyring
from iwf.keys.settings import KmsSettings, SecuritySettings

log = structlog.get_logger()

_TIMEOUT = 10.0
_LARGEST = 64 << 20
_RENEW = 86_400.0  # seconds after which all is fetched again, to learn of what is revoked
_LONGEST_PAUSE = 300.0
_TOKEN = re.compile(r"[A-Za-z0-9._~+/-]+=*")  # RFC 6750 2.1


class _Unreachable(KeyFault):
    """No other request would fare better."""


class KmsClient:
    def __init__(self, kms: KmsSettings, base: Path, keep: Callable[[Path, bytes], None]) -> None:
        self.fault: str | None = None  # of the latest round
        self._kms, self._base, self._keep = kms, base, keep
        self._certificate: Certificate | None = None
        self._identities = list(kms.identities)
        self._renew_at = self._retry_at = self._pause = 0.0

    def fetch_due(self, settings: SecuritySettings, ring: Keyring, now: float) -> None:
        if now < self._retry_at:
            return
        try:
            complete, self.fault = self._round(settings, ring, now), None
        except KeyFault as fault:
            complete, self.fault = False, f"{self._kms.url}: {fault}"
        self._pause = 0 if complete else min(max(1, 2 * self._pause), _LONGEST_PAUSE)
        self._retry_at = now + self._pause

    @property
    def pause(self) -> float | None:
        """Seconds until it tries again, after a round that lacked something."""
        return self._pause or None

    def _round(self, settings: SecuritySettings, ring: Keyring, now: float) -> bool:
        held = {} if (renewing := now >= self._renew_at) else dict(ring.sets)
        if renewing or self._certificate is None:
            self._certificate = self._fetch("init", "init").certificates[0]
        kms, complete, faults = self._certificate, True, []
        if renewing and not self._kms.identities:
            given = self._fetch("keyprov", f"keyprov-{kms.period_at(now)}", allow_none=True).sets
            held = {kms.uid(each.identity, each.period): each for each in given}
            self._identities = list(dict.fromkeys(each.identity for each in given))
        for period in (periods := periods_to_fetch(kms, settings, now)):
            for identity in self._identities:
                if kms.uid(identity, period) in held:
                    continue
                try:
                    self._fetch_set(kms, identity, period, now)
                except _Unreachable:
                    raise
                except KeyFault as fault:
                    complete = False
                    if period == periods[0]:
                        faults.append(fault)
                    else:  # a KMS may give them only later; the alarm for the keys then follows
                        log.warning("key set not fetched", period=period, why=str(fault))
            if not complete:
                break
        self._renew_at = now + _RENEW if renewing else self._renew_at
        if faults:
            raise faults[0]
        return complete

    def _fetch_set(self, kms: Certificate, identity: str, period: int, now: float) -> None:
        time = int(
            max(now, kms.start_of(period) + kms.period // 2) if period > kms.period_at(now) else now
        )
        request = f"keyprov/{quote(identity, safe='')}/{(time + NTP_EPOCH) % 2**32 << 32:016X}"
        name = f"keyprov-{period}-{hashlib.sha256(identity.encode()).hexdigest()[:16]}"
        try:
            sets = self._fetch(request, name).sets
        except _Unreachable:
            raise
        except KeyFault as fault:
            raise KeyFault(f"for {identity}, {fault}") from None
        if not any((each.identity, each.period) == (identity, period) for each in sets):
            raise KeyFault(f"the KMS has given no key set of {identity} for period {period}")

    def _fetch(self, request: str, name: str, *, allow_none: bool = False) -> documents.Response:
        """Only a response that can be used replaces the file of an earlier one."""
        data = self._post(request)
        try:
            response = documents.read(data, read_transport_key(self._kms, self._base))
        except OSError as error:
            raise _Unreachable(f"transport_key_file: {cause_of(error)}") from None
        if not (response.certificates if name == "init" else response.sets or allow_none):
            raise KeyFault(f"the response to {request.partition('/')[0]} is empty")
        self._keep(self._base / self._kms.directory / f"fetched-{name}.xml", data)
        log.info("keys fetched", kms=self._kms.url, response=name, key_sets=len(response.sets))
        return response

    def _token(self) -> str:
        path = self._base / (self._kms.token_file or "")
        try:
            token = path.read_text("utf-8-sig", "replace").strip()
        except OSError as error:
            raise _Unreachable(f"{path}: {cause_of(error)}") from None
        if not _TOKEN.fullmatch(token):
            raise _Unreachable(f"{path} does not hold one access token")
        return token

    def _post(self, request: str) -> bytes:
        """No redirection is followed, since the token is for this host alone."""
        url, ca_file = urlsplit(self._kms.url or ""), self._kms.ca_file
        path = f"{url.path.removesuffix(documents.PATH)}{documents.PATH}/{request}"
        headers = {
            "Authorization": f"Bearer {self._token()}",
            "Content-Type": "application/xml",
            "Accept": "application/xml",
        }
        try:
            context = ssl.create_default_context(cafile=ca_file and self._base / ca_file)
        except OSError as error:
            raise _Unreachable(f"ca_file {ca_file}: {cause_of(error)}") from None
        host = url.hostname or ""
        connection = http.client.HTTPSConnection(
            host, url.port or 443, timeout=_TIMEOUT, context=context
        )
        try:
            connection.request("POST", path, b"", headers)
            response = connection.getresponse()
            data = response.read(_LARGEST + 1)
        except OSError as error:
            raise _Unreachable(cause_of(error)) from None
        except (http.client.HTTPException, ValueError) as error:  # its text may quote the response
            raise _Unreachable(f"the exchange is not sound HTTP ({type(error).__name__})") from None
        finally:
            connection.close()
        if response.status == 401:
            raise _Unreachable("the KMS refuses the access token (HTTP 401)")
        if response.status != 200:
            raise KeyFault(f"the KMS answers with HTTP {response.status}")
        if len(data) > _LARGEST:
            raise KeyFault(f"the response is larger than {_LARGEST >> 20} MiB")
        return data
