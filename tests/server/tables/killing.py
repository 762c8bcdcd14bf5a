"""Changes the tables during a REC and private calls, and kills the server half way."""

import contextlib
import http.client
import itertools
import re
import threading
from concurrent.futures import ThreadPoolExecutor

from tests.cluster.calls import stands
from tests.server.admin.test_tables import patch
from tests.server.rig import until
from tests.server.site import Site
from tests.server.tables.nodes import user

CLIENTS = 4


def kill_among_changes(folder, changes):
    """How many changes were confirmed, and how many calls were made to the users that they added.

    Each change puts a row in two tables, so that half of one would show.
    """
    calls = []
    numbers, confirmed, unanswered, over = itertools.count(), {}, [], threading.Event()

    def provision():
        while len(confirmed) < changes and not over.is_set():
            number = f"+431770{next(numbers):05}"
            route = {"prefix": number, "home": "frmcs", "present_as": "mc_id"}
            change = {"put": {"subscribers": [user(number[1:], number)], "routes": [route]}}
            try:
                answer = patch(site.iwf, change)
            except (OSError, http.client.HTTPException):
                answer = None
            if answer and answer.status == 200:
                confirmed[number] = answer.json["version"]
            else:
                unanswered.append(number)
                over.wait(0.1)

    def call_until(count):
        while True:
            assert not any(client.done() and client.exception() for client in clients)
            call = site.networks.call(until(lambda: list(confirmed))[-1])
            assert call.status == 200
            site.networks.do(call.hang_up)
            calls.append(call)
            if len(confirmed) >= count:
                return
            over.wait(0.1)

    with contextlib.ExitStack() as stack:
        site = Site(stack, folder)
        site.begin_rec()
        pool = stack.enter_context(ThreadPoolExecutor(CLIENTS))
        stack.callback(over.set)
        clients = [pool.submit(provision) for _ in range(CLIENTS)]
        call_until(changes // 2)
        site.kill()
        site.start()
        site.said("ready")
        call_until(changes)
        for client in clients:
            client.result()
        until(lambda: stands(site.vgcs, site.group))
        found = site.iwf.get("tables?search=%2B431770&limit=10000")["tables"]
        rows = {row["number"] for row in found["subscribers"]["rows"]}
        assert rows == {row["prefix"] for row in found["routes"]["rows"]}
        assert unanswered and set(confirmed) <= rows <= {*confirmed, *unanswered}
        assert len(set(confirmed.values())) == len(confirmed) >= changes
        assert site.iwf.get("status")["tables_version"] == len(rows) + 1
        for record in site.iwf.get("records?type=call&limit=1000"):
            number = re.search(r"\+[0-9]+", record["gsmr"]["called"])[0]
            assert record["tables_version"] >= confirmed[number]
    return len(confirmed), len(calls)
