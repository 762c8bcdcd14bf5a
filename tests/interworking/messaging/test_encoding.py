"""Compressed bodies (RFC 3261 20.12)."""

import gzip
import zlib

import pytest


@pytest.mark.parametrize(
    ("name", "compress"), [("deflate", zlib.compress), ("GZip", gzip.compress)]
)
def test_a_compressed_text_is_read(world, name, compress):
    world.im(compress("hält".encode()), "text/plain", f"Content-Encoding: {name}")
    assert [message.text for message in world.server.requests] == ["hält"]


@pytest.mark.parametrize(
    ("name", "body", "status", "why"),
    [
        ("br", b"Hi", 415, "Content-Encoding"),
        ("deflate", b"Hi there", 400, "damaged"),
        ("deflate", zlib.compress(b"Do not proceed")[:-8], 400, "cut short"),
        ("deflate", zlib.compress(bytes(10**6)), 413, "inflates"),
    ],
    ids=["unknown", "damaged", "short", "huge"],
)
def test_one_that_cannot_be_inflated_is_refused(world, name, body, status, why):
    response = world.im(body, "text/plain", f"Content-Encoding: {name}")()
    assert (response.status, world.server.requests) == (status, [])
    assert why in response["Warning"]
