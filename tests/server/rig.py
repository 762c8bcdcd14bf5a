"""A real `iwf serve`, its API, and the simulated networks on a loop in another thread."""

import asyncio
import concurrent.futures
import contextlib
import http.client
import json
import subprocess
import sys
import threading
import time
from dataclasses import dataclass
from pathlib import Path

from iwf.config import load_config
from iwf.lab.gsmr import pfn
from iwf.lab.live import live_lab, run
from iwf.lab.process import running_iwf, write_loopback_config
from iwf.lab.scenarios import SCENARIOS
from tests.example_numbers import GSMR_DRIVER, LEADING_DRIVER, REC_AREA

TOKEN = "a-token-for-the-tests"


def until(condition, timeout=20):
    deadline = time.monotonic() + timeout
    while not (result := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.02)
    return result


def iwf_command(*arguments, **options):
    command = [sys.executable, "-m", "iwf", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=60, **options)


@dataclass
class Answer:
    status: int
    headers: http.client.HTTPMessage
    text: str

    @property
    def json(self):
        return json.loads(self.text)


class Iwf:
    def __init__(self, path, process):
        self.path = path
        self.folder = path.parent
        self.process = process
        self.config = load_config(path)
        self.token = self.config.admin_token
        self.address = self.config.settings.admin.address
        self.url = f"http://127.0.0.1:{self.address[1]}"

    def request(self, method, path, body=None, headers=None, *, token=True):
        own = {"Authorization": f"Bearer {self.token}"} if token and self.token else {}
        if isinstance(body, dict):
            body, own["Content-Type"] = json.dumps(body), "application/json"
        connection = http.client.HTTPConnection("127.0.0.1", self.address[1], timeout=60)
        with contextlib.closing(connection):
            path = path if path.startswith("/") else f"/api/v1/{path}"
            connection.request(method, path, body, own | (headers or {}))
            response = connection.getresponse()
            return Answer(response.status, response.headers, response.read().decode())

    def get(self, path):
        answer = self.request("GET", path)
        assert answer.status == 200, answer.text
        return answer.json

    def post(self, path):
        return self.request("POST", path)

    def metric(self, series):
        lines = self.request("GET", "/metrics").text.splitlines()
        return float(next(line for line in lines if line.startswith(f"{series} ")).split()[-1])

    def log(self, event=None):
        whole = (self.folder / "log").read_text().split("\n")[:-1]
        return [line for line in map(json.loads, whole) if event in (None, line["event"])]

    def record(self, id_):
        return until(lambda: self.get(f"records?search={id_}"))[0]

    def edit(self, name, old, new):
        text = (self.folder / name).read_text()
        assert old in text
        (self.folder / name).write_text(text.replace(old, new, 1))

    def children(self):
        pid = self.process.pid
        pids = Path(f"/proc/{pid}/task/{pid}/children").read_text().split()
        return {int(pid): Path(f"/proc/{pid}/cmdline").read_text() for pid in pids}


@contextlib.contextmanager
def serving(folder, overrides=None, **options):
    with started(write_loopback_config(folder, overrides, **options)) as iwf:
        yield iwf


@contextlib.contextmanager
def started(path):
    with running_iwf(path, path.parent / "log") as process:
        yield Iwf(path, process)


class Networks:
    """`do` runs a function on the lab's loop. Reading the lab's state needs no such care."""

    def __init__(self, lab, loop):
        self.lab, self._loop = lab, loop

    def do(self, function, *arguments, **options):
        async def call():
            return function(*arguments, **options)

        return asyncio.run_coroutine_threadsafe(call(), self._loop).result(20)

    def play(self, name):
        script = run(self.lab, SCENARIOS[name].script(self.lab))
        asyncio.run_coroutine_threadsafe(script, self._loop).result(60)

    def call(self, called=LEADING_DRIVER, **options):
        """From GSM-R; returns once it is answered or refused."""
        call = self.do(self.lab.gsmr.call, called, **options)
        until(lambda: call.status)
        return call

    def rec(self):
        """From GSM-R; returns the group call on each side once they are linked."""
        groups = self.lab.frmcs.groups
        before = groups[-1] if groups else None
        vgcs = self.do(self.lab.gsmr.raise_group, REC_AREA, headers=[pfn(GSMR_DRIVER)])
        until(lambda: vgcs.dispatchers and groups and groups[-1] is not before)
        until(lambda: groups[-1].members)
        return vgcs, groups[-1]


@contextlib.contextmanager
def networks(config, **options):
    made, done = concurrent.futures.Future(), threading.Event()

    async def main():
        try:
            async with live_lab(config, **options) as lab:
                made.set_result(Networks(lab, asyncio.get_running_loop()))
                await asyncio.to_thread(done.wait)
                lab.hang_up()
                await asyncio.sleep(0.05)
        except Exception as error:
            made.set_exception(error)

    thread = threading.Thread(target=asyncio.run, args=[main()], daemon=True)
    thread.start()
    try:
        yield made.result(20)
    finally:
        done.set()
        thread.join()
