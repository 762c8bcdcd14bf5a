"""Protected XML, with xmlsec1, openssl and xmllint as its judges."""

import base64
import os
import re
import subprocess

import pytest

from iwf.keys import group_documents, xml_cipher, xml_signature
from iwf.keys.derive import Key
from iwf.keys.fault import KeyFault
from iwf.keys.xml_keys import XmlKey
from iwf.mapping.tables import Position
from iwf.mcx.wire import group_presence, location, resource_lists
from iwf.mcx.wire.mcdatainfo import McdataInfo
from iwf.mcx.wire.mcpttinfo import McpttInfo
from tests.support import judge, shared

SPK = Key(0x30000001, bytes(range(16)), bytes(16))
SENDER = "sip:iwf@iwf.rail.example"
KEY, OTHER = XmlKey.of(SPK, SENDER), XmlKey.of(SPK, "sip:other@rail.example")
USER, GROUP = "sip:drivér&1@rail.example", "sip:group@rail.example"
INFO = McpttInfo("adhoc", GROUP, USER, client_id="urn:uuid:1", functional_alias=USER, priority=5)
XENC, DSIG = "http://www.w3.org/2001/04/xmlenc#", "http://www.w3.org/2000/09/xmldsig#"


def run(*command, data=None):
    done = subprocess.run(
        [judge(command[0]), *map(str, command[1:])], input=data, capture_output=True
    )
    assert done.returncode == 0, done.stderr.decode()
    return done.stdout


def encrypted(part=None, root="mcpttinfo"):
    return xml_cipher.encrypt((part or INFO.part()).data, root, KEY, os.urandom)


def read(data):
    return McpttInfo.read([INFO.part()._replace(data=data)])


@pytest.fixture
def files(tmp_path):
    def write(name, data):
        (tmp_path / name).write_bytes(data.encode() if isinstance(data, str) else data)
        return tmp_path / name

    return write


@pytest.mark.parametrize(("fc", "key"), [(b"\x51", KEY.cipher), (b"\x52", KEY.integrity)])
def test_openssl_derives_the_same_keys(fc, key):
    string = fc + SENDER.encode() + b"\x00\x18" + b"\x30\x00\x00\x01\x00\x04"
    mac = ("-mac", "HMAC", "-macopt", f"hexkey:{SPK.secret.hex()}")
    assert run("openssl", "dgst", "-sha256", "-binary", *mac, data=string)[16:] == key


def test_xmlsec_decrypts_our_elements(files):
    data = encrypted()
    assert b"rail.example" not in data and b"urn:uuid" not in data
    key = f"--aeskey:{KEY.name}", files("key", KEY.cipher)
    for _ in range(4):  # it decrypts one element at a time
        data = run("xmlsec1", "--decrypt", *key, files("body.xml", data))
    assert read(data.replace(b'"Encrypted"', b'"Normal"')) == INFO


def test_we_decrypt_what_xmlsec_encrypts_under_a_prefix(files):
    body = (
        '<m:mcpttinfo xmlns:m="urn:3gpp:ns:mcpttInfo:1.0"><m:mcptt-Params>\n'
        '<m:mcptt-calling-user-id type="Encrypted">\n <m:mcpttURI>sip:é@x.example</m:mcpttURI>\n'
        "</m:mcptt-calling-user-id></m:mcptt-Params></m:mcpttinfo>"
    )
    template = (
        f'<EncryptedData xmlns="{XENC}" Type="{XENC}Content">\n'
        '<EncryptionMethod Algorithm="http://www.w3.org/2009/xmlenc11#aes128-gcm"/>\n'
        f'<KeyInfo xmlns="{DSIG}"><KeyName>{KEY.name}</KeyName></KeyInfo>\n'
        "<CipherData><CipherValue/></CipherData></EncryptedData>"
    )
    data = run(
        *("xmlsec1", "--encrypt", f"--aeskey:{KEY.name}", files("key", KEY.cipher)),
        *("--xml-data", files("body.xml", body), "--node-xpath", "//*[@type]"),
        files("template.xml", template),
    )
    assert b"x.example" not in data
    opened = xml_cipher.decrypt(data, "mcpttinfo", [OTHER, KEY])
    assert read(opened.data).calling_user_id == "sip:é@x.example"
    assert (opened.encrypted, opened.exposed) == (1, None)


@pytest.mark.parametrize(
    ("part", "root", "schema"),
    [
        (INFO.part(), "mcpttinfo", "validate-mcpttinfo.xsd"),
        (resource_lists.write(USER), "resource-lists", "resourcelists.xsd"),
    ],
)
def test_encrypted_bodies_keep_to_their_schemas(part, root, schema):
    schema = shared(f"schemas/{schema}")
    run("xmllint", "--nonet", "--noout", "--schema", schema, "-", data=encrypted(part, root))


@pytest.mark.parametrize(
    ("part", "root", "secret"),
    [
        (McdataInfo("one-to-one-sds", GROUP, USER, called_alias=USER).part(), "mcdatainfo", "rail"),
        (resource_lists.write(USER), "resource-lists", "rail"),
        (group_presence.write(GROUP, USER, "sip:client.rail", "1"), "presence", "rail"),
        (location.write(Position(48.2, 16.3)), "location-info", "threebytes"),
    ],
)
def test_every_body_hides_what_it_names_and_comes_back_whole(part, root, secret):
    data = encrypted(part, root)
    assert secret.encode() not in re.sub(rb"[A-Za-z0-9+/]{24,}", b"", data)
    opened = xml_cipher.decrypt(data, root, [KEY]).data
    assert run("xmllint", "--c14n", "-", data=opened) == run(
        "xmllint", "--c14n", "-", data=part.data
    )


def test_openssl_decrypts_a_uri_attribute():
    """The command has no GCM, whose key stream is that of CTR from counter 2."""
    (uri,) = resource_lists.read(
        [
            resource_lists.write("")._replace(
                data=encrypted(resource_lists.write(USER), "resource-lists")
            )
        ]
    )
    pattern = r"sip:(.*);iv=(.*);key-id=MAAAAQ==;alg=128-aes-gcm@mc1-encryption.3gppnetwork.org"
    sealed, iv = map(base64.b64decode, re.fullmatch(pattern, uri).groups())
    key = "-K", KEY.cipher.hex(), "-iv", f"{iv.hex()}00000002"
    assert run("openssl", "enc", "-d", "-aes-128-ctr", *key, data=sealed[:-16]) == USER.encode()


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        (b"MAAAAQ==", b"MAAAAg==", "no SPK for this peer has the ID 30000002"),
        (b"aes128-gcm", b"aes128-cbc", "not with aes128-gcm"),
        (b"<xenc:CipherValue>", b"<xenc:CipherValue>AAAA", "does not decrypt under SPK 30000001"),
        (b"<xenc:CipherValue>", b"<xenc:CipherValue>*", "is not base64"),
        (b"CipherValue", b"CipherReference", "cut short"),
        (b"<xenc:EncryptedData", b"<mcpttURI>sip:a@b</mcpttURI><xenc:EncryptedData", "beside"),
    ],
)
def test_a_damaged_element_names_its_cause(old, new, cause):
    with pytest.raises(KeyFault, match=cause):
        xml_cipher.decrypt(encrypted().replace(old, new), "mcpttinfo", [KEY])


def test_what_we_sent_does_not_pass_for_the_peers():
    with pytest.raises(KeyFault, match="sender's identity differs"):
        xml_cipher.decrypt(encrypted(), "mcpttinfo", [OTHER])


def xmlsec(files, action, document, body):
    key = f"--hmackey:{KEY.name}", files("key", KEY.integrity)
    where = "--url-map:cid:a@iwf", files("body", body), "--enabled-reference-uris", "remote"
    return run("xmlsec1", action, *key, *where, files("signatures.xml", document))


def test_xmlsec_verifies_our_signature(files):
    body = encrypted()
    xmlsec(files, "--verify", xml_signature.sign({"a@iwf": body}, KEY), body)


@pytest.mark.parametrize("prefix", ["", "ds"])
@pytest.mark.parametrize("transformed", [False, True])
@pytest.mark.parametrize(
    "form",
    [
        "http://www.w3.org/TR/2001/REC-xml-c14n-20010315",
        "http://www.w3.org/2006/12/xml-c14n11",
        "http://www.w3.org/2001/10/xml-exc-c14n#WithComments",
    ],
)
@pytest.mark.interop
def test_we_verify_what_xmlsec_signs(files, form, transformed, prefix):
    transforms = f'<Transforms><Transform Algorithm="{form}"/></Transforms>' * transformed
    signature = f"""<Signature>
      <SignedInfo>
        <CanonicalizationMethod Algorithm="{form}"/>
        <SignatureMethod Algorithm="http://www.w3.org/2001/04/xmldsig-more#hmac-sha256"/>
        <Reference URI="cid:a@iwf">{transforms}
          <DigestMethod Algorithm="{XENC}sha256"/><DigestValue/>
        </Reference>
      </SignedInfo>
      <SignatureValue/><KeyInfo><KeyName>{KEY.name}</KeyName></KeyInfo>
    </Signature>"""
    if prefix:
        signature = re.sub("<(/?)", r"<\1ds:", signature)
    signature = signature.replace("Signature>", f'Signature xmlns{prefix and ":ds"}="{DSIG}">', 1)
    namespaces = 'xmlns="urn:3gpp:ns:mcpttSignedDoc:1.0" xmlns:x="urn:x"'
    template = f"<signatures {namespaces}>{signature}</signatures>"
    body = INFO.part().data
    document = xmlsec(files, "--sign", template, body)
    assert xml_signature.verify(document, {"a@iwf": body}, [OTHER, KEY]) == {"a@iwf"}
    with pytest.raises(KeyFault, match="altered after it was signed"):
        xml_signature.verify(document, {"a@iwf": body.replace(b">5<", b">6<")}, [KEY])


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        (rb"cid:a", b"cid:b", "a signature is wrong"),
        (rb"(<SignatureValue>.{16})[^<]*", rb"\1", "a signature is wrong"),
        (rb"hmac-sha256", b"hmac-md5", "SignatureMethod is"),
        (rb"(<SignedInfo.*</SignedInfo>)", rb"\1\1", "2 SignedInfo"),
        (rb"<Signature .*</Signature>", b"", "has 0 signatures"),
        (rb"</signatures>", b"", "is not XML"),
    ],
)
def test_a_damaged_signature_names_its_cause(old, new, cause):
    document = re.sub(old, new, xml_signature.sign({"a@iwf": b"<a/>"}, KEY))
    with pytest.raises(KeyFault, match=cause):
        xml_signature.verify(document, {"a@iwf": b"<a/>", "b@iwf": b"<a/>"}, [KEY])


def test_our_group_key_documents_keep_to_their_schema():
    (gktps,) = re.findall(rb"<GKTPs.*</GKTPs>", group_documents.write_document(GROUP, [b"a", b"b"]))
    schema = shared("schemas/mcpttgktp-24481-i30.xsd")
    run("xmllint", "--nonet", "--noout", "--schema", schema, "-", data=gktps)
