"""The addresses of the store's hosts. Each name has a thread, so a silent DNS holds nobody up."""

import ipaddress
import socket
import threading

_REFRESH = 5.0
_RETRY = 1.0


class _Name:
    def __init__(self, host: str, closed: threading.Event) -> None:
        self.addresses: list[str] = []  # the last that were found
        self.why = "no answer"
        self.tried = threading.Event()
        threading.Thread(target=self._follow, args=[host, closed], name="dns", daemon=True).start()

    def _follow(self, host: str, closed: threading.Event) -> None:
        while not closed.is_set():
            try:
                found = socket.getaddrinfo(host, None, type=socket.SOCK_STREAM)
                self.addresses = list(dict.fromkeys(str(each[4][0]) for each in found))
            except (OSError, UnicodeError) as error:
                self.why = getattr(error, "strerror", None) or str(error)
            self.tried.set()
            closed.wait(_REFRESH if self.addresses else _RETRY)


class Names:
    """For any thread."""

    def __init__(self, patience: float) -> None:
        self._patience = patience
        self._names: dict[str, _Name] = {}
        self._lock = threading.Lock()
        self._closed = threading.Event()

    def addresses(self, host: str) -> list[str]:
        """Waits only for the first answer about a name. Raises OSError."""
        name = self.follow(host)
        if name is None:
            return [host]
        name.tried.wait(self._patience)
        if not name.addresses:
            raise OSError(f"DNS has no address for {host}: {name.why}")
        return name.addresses

    def follow(self, host: str) -> _Name | None:
        """Looks a name up from now on, so that it is known when it is needed."""
        try:
            ipaddress.ip_address(host)
        except ValueError:
            with self._lock:
                if host not in self._names:
                    self._names[host] = _Name(host, self._closed)
                return self._names[host]
        return None

    def close(self) -> None:
        self._closed.set()
