"""The lab's KMS over HTTPS (TS 33.180 D.2), on loopback."""

import hmac
import secrets
import ssl
import threading
import time
from collections.abc import Sequence
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import unquote

from iwf.keys.documents import PATH
from iwf.keys.files import write_secret
from iwf.keys.mikey import NTP_EPOCH
from iwf.lab.gateway.certificates import write_certificates
from iwf.lab.kms import LabKms


class KmsServer:
    """It gives the key sets of `identities` to whoever has its token. Raises OSError."""

    def __init__(self, kms: LabKms, folder: Path, identities: Sequence[str], port: int = 0) -> None:
        self.kms, self.identities = kms, identities
        self.token = secrets.token_urlsafe(24)
        self.requests: list[str] = []  # the latest paths
        self.ahead = float("inf")  # seconds for which it gives key sets in advance
        self._folder = folder = folder.absolute()
        write_secret(folder / "kms-token", self.token.encode())
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        write_certificates(folder / "tls", {"kms": ["127.0.0.1"]})
        context.load_cert_chain(folder / "tls/kms.crt", folder / "tls/kms.key")
        respond = self._respond

        class Handler(BaseHTTPRequestHandler):
            timeout = 10

            def do_POST(self) -> None:
                status, body = respond(self.path, self.headers.get("Authorization", ""))
                self.send_response(status)
                self.send_header("Content-Type", "application/xml")
                self.send_header("Content-Length", str(len(body)))
                self.end_headers()
                self.wfile.write(body)

            def log_message(self, format: str, *args: object) -> None:
                """`requests` has them."""

        self._server = server = ThreadingHTTPServer(("127.0.0.1", port), Handler)
        server.socket = context.wrap_socket(server.socket, server_side=True)
        self.url = f"https://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()

    @property
    def settings(self) -> dict[str, str]:
        """The [[security.kms]] table of an IWF that fetches from here."""
        names = {"directory": "kms", "token_file": "kms-token", "ca_file": "tls/ca.crt"}
        return {"url": self.url} | {key: str(self._folder / name) for key, name in names.items()}

    def close(self) -> None:
        self._server.shutdown()
        self._server.server_close()

    def _respond(self, path: str, authorization: str) -> tuple[int, bytes]:
        self.requests = [*self.requests[-99:], path]
        if not hmac.compare_digest(authorization.encode(), f"Bearer {self.token}".encode()):
            return 401, b""
        now, words = time.time(), [unquote(w) for w in path.removeprefix(f"{PATH}/").split("/")]
        match words:
            case ["init"]:
                return 200, self.kms.init_response(now=now)
            case ["keyprov"]:
                return 200, self.kms.keyprov_response(self.identities, now)
            case ["keyprov", identity, *stamp] if len(stamp) < 2:
                try:
                    when = (int(stamp[0][:8], 16) - NTP_EPOCH) % 2**32 if stamp else now
                except ValueError:
                    return 400, b""
                if identity not in self.identities or when > now + self.ahead:
                    return 403, b""
                return 200, self.kms.keyprov_response([identity], when)
        return 404, b""
