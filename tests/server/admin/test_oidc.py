import asyncio
import base64
import json
import ssl
import subprocess
import time

import jwt
import pytest

from iwf.config.admin import OidcSettings
from iwf.lab.gateway.certificates import write_certificates
from iwf.server.admin import oidc
from iwf.server.admin.access import RefusedError
from tests.server.admin.provider import Provider, providing
from tests.server.wire import on_a_loop
from tests.support import judge


@pytest.fixture
def provider(monkeypatch):
    monkeypatch.setattr(oidc, "LEAST_PAUSE", 0)
    with providing() as provider:
        yield provider


def checker(provider, base=None, **settings):
    alarms = []
    settings = OidcSettings(issuer=provider.issuer, audience="iwf", **settings)
    return oidc.Provider(settings, base, alarms.append), alarms


async def refusal(check, token):
    with pytest.raises(RefusedError) as refused:
        await check.person(token)
    return f"{refused.value.status} {refused.value}"


def base64url(data):
    data = data if isinstance(data, bytes) else json.dumps(data).encode()
    return base64.urlsafe_b64encode(data).decode().rstrip("=")


@on_a_loop
async def test_a_token_that_openssl_signed_is_accepted(provider, tmp_path):
    def openssl(*arguments, data=None):
        return subprocess.check_output([judge("openssl"), *arguments], input=data, cwd=tmp_path)

    openssl("genrsa", "-out", "key", "2048")
    modulus = openssl("rsa", "-in", "key", "-noout", "-modulus").decode().partition("=")[2]
    provider.keys = [{"kty": "RSA", "e": "AQAB", "n": base64url(bytes.fromhex(modulus))}]
    signed = f"{base64url({'alg': 'RS256'})}.{base64url(provider.claims(aud=['other', 'iwf']))}"
    signature = openssl("dgst", "-sha256", "-sign", "key", data=signed.encode())
    person = await checker(provider)[0].person(f"{signed}.{base64url(signature)}")
    assert (person.name, person.subject) == ("duty-manager", "u-1")
    assert person.roles == {"operator", "viewer", "metrics"}


@on_a_loop
async def test_what_is_wrong_with_a_token_is_said(provider):
    check, now = checker(provider)[0], time.time()
    stranger = Provider(provider.issuer)
    stranger.id = provider.id
    for token, why in {
        provider.token(exp=now - 60): "it has expired",
        provider.token(exp=None): '"exp"',
        provider.token(exp=[1]): "refused",
        provider.token(sub=None): '"sub"',
        provider.token(nbf=now + 600): "not yet valid",
        provider.token(aud="payroll"): "not meant for",
        provider.token(aud=None): '"aud"',
        provider.token(iss=provider.issuer + "2"): "not from the provider",
        stranger.token(): "no key of the provider",
        jwt.encode(provider.claims(), None, "none"): "not signed with a public-key",
        jwt.encode(provider.claims(), "k" * 32, "HS256"): "not signed with a public-key",
        f"{base64url({'alg': ['ES256']})}.{base64url(provider.claims())}.": "not signed",
        "a.b.é": "the token is wrong",
    }.items():
        said = await refusal(check, token)
        assert said.startswith("401") and why in said, why
    assert await check.person(provider.token(exp=now - 5))  # the clocks may differ


@pytest.mark.parametrize(
    ("settings", "claims", "roles"),
    [
        ({}, {"roles": "metrics"}, "metrics"),
        ({}, {"roles": [{"a": 1}, 7, "root"]}, ""),
        ({}, {"roles": "not administrator"}, ""),
        ({"roles": {"noc": "metrics"}}, {"roles": ["noc", "administrator"]}, "metrics"),
        ({"roles_claim": "realm.roles"}, {"realm": {"roles": ["viewer"]}}, "metrics viewer"),
        ({"roles_claim": "https://a.example/r"}, {"https://a.example/r": ["metrics"]}, "metrics"),
        ({"roles_claim": "scope"}, {"scope": "openid metrics"}, "metrics"),
    ],
)
@on_a_loop
async def test_roles_come_from_the_claim(provider, settings, claims, roles):
    token = provider.token(preferred_username=None, **claims)
    person = await checker(provider, **settings)[0].person(token)
    assert person.roles == set(roles.split()) and person.name == "u-1"


@on_a_loop
async def test_a_new_key_works_at_once_and_the_withdrawn_one_no_longer(provider):
    check, old = checker(provider)[0], provider.token()
    await check.person(old)
    provider.rotate()
    await check.person(provider.token())
    assert (await refusal(check, old)).startswith("401 no key")
    before = provider.fetches
    await asyncio.gather(*(refusal(check, old) for _ in range(50)))
    assert provider.fetches == before + 1


@on_a_loop
async def test_known_keys_outlast_an_outage_but_not_for_ever(provider):
    (check, alarms), known = checker(provider), provider.token()
    await check.person(known)
    provider.down = True
    provider.rotate()
    assert (await refusal(check, provider.token())).startswith("503")
    assert "cannot be fetched" in alarms[-1] and await check.person(known)
    check.settings = check.settings.model_copy(update={"keep_keys": 1e-9})
    assert (await refusal(check, known)).startswith("503")
    provider.down = False
    assert await check.person(provider.token()) and alarms[-1] is None


@on_a_loop
async def test_a_discovery_document_of_another_issuer_is_not_followed(provider):
    provider.about["issuer"] += "/"
    check, alarms = checker(provider)
    assert (await refusal(check, provider.token())).startswith("503")
    assert "it calls itself" in alarms[-1] and provider.fetches == 0
    assert await checker(provider, jwks_url=f"{provider.issuer}/keys")[0].person(provider.token())


@on_a_loop
async def test_the_providers_certificate_is_checked(tmp_path):
    write_certificates(tmp_path, {"login": ["127.0.0.1"]})
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(tmp_path / "login.crt", tmp_path / "login.key")
    with providing(context) as provider:
        check, alarms = checker(provider, tmp_path)
        await refusal(check, provider.token())
        assert "its certificate is refused" in alarms[-1]
        assert await checker(provider, tmp_path, ca="ca.crt")[0].person(provider.token())


@pytest.mark.parametrize("issuer", ["http://login.rail.example", "login", "https://a:b", "ftp://a"])
def test_an_issuer_needs_https(issuer):
    with pytest.raises(ValueError, match="https"):
        OidcSettings(issuer=issuer, audience="iwf")
