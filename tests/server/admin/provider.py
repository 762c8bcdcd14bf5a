"""An OpenID Connect provider on loopback."""

import contextlib
import json
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import jwt
from cryptography.hazmat.primitives.asymmetric import ec


class Provider:
    def __init__(self, issuer):
        self.issuer, self.down, self.fetches = issuer, False, 0
        self.about = {"issuer": issuer, "jwks_uri": f"{issuer}/keys"}
        self.rotate()

    def rotate(self):
        self.key, self.id = ec.generate_private_key(ec.SECP256R1()), str(time.monotonic_ns())
        public = jwt.algorithms.ECAlgorithm.to_jwk(self.key.public_key(), as_dict=True)
        self.keys = [{"kty": "unheard-of"}, {"kty": "RSA", "n": 1}, {**public, "kid": self.id}]

    def claims(self, **changes):
        claims = {"iss": self.issuer, "aud": "iwf", "sub": "u-1", "exp": int(time.time()) + 300}
        claims |= {"preferred_username": "duty-manager", "roles": ["operator"], **changes}
        return {key: value for key, value in claims.items() if value is not None}

    def token(self, **changes):
        return jwt.encode(self.claims(**changes), self.key, "ES256", {"kid": self.id})


@contextlib.contextmanager
def providing(tls=None):
    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            provider.fetches += self.path == "/staff/keys"
            documents = {
                "/staff/.well-known/openid-configuration": provider.about,
                "/staff/keys": {"keys": provider.keys},
            }
            if not provider.down:
                self.send_response(200 if self.path in documents else 404)
                self.end_headers()
                self.wfile.write(json.dumps(documents.get(self.path)).encode())

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        if tls:
            server.socket = tls.wrap_socket(server.socket, server_side=True)
        provider = Provider(f"http{'s' * bool(tls)}://127.0.0.1:{server.server_port}/staff")
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        try:
            yield provider
        finally:
            server.shutdown()
