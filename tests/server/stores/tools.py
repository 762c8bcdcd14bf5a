"""Real Redis servers on loopback, and a way to await a store."""

import asyncio
import shutil
import socket
import subprocess
import time
from contextlib import asynccontextmanager, contextmanager, suppress

from iwf.config import StateSettings
from iwf.server.stores import open_store
from tests.support import judge


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


class Redis:
    def __init__(self, directory, *lines, tls=False, sentinel=False):
        self.port = free_port()
        self.url = f"redis://127.0.0.1:{self.port}"
        self._file = directory / f"redis-{self.port}.conf"
        ports = ["port 0", f"tls-port {self.port}"] if tls else [f"port {self.port}"]
        common = ["bind 127.0.0.1", 'save ""', f"dir {directory}", f"dbfilename {self.port}.rdb"]
        self._file.write_text("\n".join([*ports, *common, *lines, ""]))
        self._arguments = ["redis-server", self._file, *(["--sentinel"] if sentinel else [])]
        self.start()

    def start(self):
        # Debian's redis-tools has the server's program under this name, and enables no service.
        program = shutil.which("redis-server") or judge("redis-check-rdb")
        self.process = subprocess.Popen(
            self._arguments, executable=program, stdout=subprocess.DEVNULL
        )
        while self.process.poll() is None:
            with socket.socket() as probe:
                if probe.connect_ex(("127.0.0.1", self.port)) == 0:
                    return
            time.sleep(0.01)
        raise AssertionError("Redis did not start")

    def stop(self):
        self.process.kill()
        self.process.wait()

    def ask(self, *words):
        command = [judge("redis-cli"), "-h", "127.0.0.1", "-p", str(self.port), *words]
        return subprocess.run(command, capture_output=True, text=True, check=True).stdout.strip()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.stop()


class Disk:
    """A small file system of our own. It needs root."""

    def __init__(self, folder, size="8m"):
        self.folder, self.was_full = folder, False
        folder.mkdir(exist_ok=True)
        self._mount("-t", "tmpfs", "-o", f"size={size}", "tmpfs")

    def _mount(self, *arguments):
        subprocess.run([judge("mount"), *arguments, self.folder], check=True)

    @contextmanager
    def full(self):
        filler, self.was_full = self.folder / "filler", True
        with filler.open("wb", buffering=0) as file, suppress(OSError):
            while True:
                file.write(bytes(4096))
        try:
            yield
        finally:
            filler.unlink()

    @contextmanager
    def read_only(self):
        self._mount("-o", "remount,ro")
        try:
            yield
        finally:
            self._mount("-o", "remount,rw")

    def __enter__(self):
        return self

    def __exit__(self, *_):
        subprocess.run([judge("umount"), "--lazy", self.folder], check=True)


def ask(operation, *arguments):
    """Starts the operation now, and returns a future of its result."""
    future = asyncio.get_running_loop().create_future()
    operation(*arguments, future.set_result)
    assert not future.done(), "answered from within the call"
    return future


async def until(condition):
    async with asyncio.timeout(30):
        while not condition():
            await asyncio.sleep(0.02)


@asynccontextmanager
async def opened(directory, **settings):
    alarms = []
    loop = asyncio.get_running_loop()
    store = open_store(StateSettings.model_validate(settings), loop, alarms.append, directory)
    store.alarms = alarms
    try:
        yield store
    finally:
        await store.close()
