"""A server that is killed and started again, between simulated networks that stay."""

import contextlib
import sqlite3
import subprocess
import sys
import time

from iwf.config import load_config
from iwf.lab.process import write_loopback_config
from tests.cluster.calls import stands
from tests.cluster.speech import Ear, hush, say
from tests.server.rig import Iwf, networks, until


class Site:
    """The simulated networks, and one life of the server after another."""

    def __init__(self, stack, folder, **tables):
        self.path = write_loopback_config(folder, tables)
        self.database = folder / "state/state.sqlite3"
        self.iwf = Iwf(self.path, None)
        self.networks = stack.enter_context(networks(load_config(self.path)))
        stack.callback(self.kill)

    def start(self):
        command = [sys.executable, "-m", "iwf", "serve", "--config", self.path]
        with (self.path.parent / "log").open("wb") as log:
            self.iwf.process = subprocess.Popen(command, stdout=log, stderr=log)

    def kill(self):
        self.iwf.process.kill()
        self.iwf.process.wait()

    def said(self, event):
        return until(lambda: self.iwf.log(event), 150)

    @property
    def alarms(self):
        return self.iwf.get("status")["alarms"]

    def stored(self):
        with (
            contextlib.suppress(sqlite3.Error),
            contextlib.closing(sqlite3.connect(f"file:{self.database}?mode=ro", uri=True)) as db,
        ):
            return str(db.execute("SELECT value FROM records").fetchall())
        return ""

    def begin_rec(self):
        self.start()
        self.said("ready")
        self.vgcs, self.group = self.networks.rec()
        self.await_stored()

    def await_stored(self, *more):
        legs = (*self.vgcs.dispatchers, *self.group.members)
        wanted = [*(leg.session.dialog.id[0] for leg in legs), *more]
        until(lambda: all(each in self.stored() for each in wanted))

    def restart(self):
        """The seconds until speech is back."""
        ear, began = Ear(self.group), time.monotonic()
        say(self.networks, self.vgcs, 20)
        self.start()
        until(lambda: len(ear.times) > 10)
        hush(self.networks, self.vgcs)
        assert stands(self.vgcs, self.group)
        return ear.times[0] - began

    def add_subscribers(self, rows):
        with (self.path.parent / "subscribers.csv").open("a") as table:
            table.writelines(f"sip:u{n}@mcx.rail.example,+431883{n:06}\n" for n in range(rows))
