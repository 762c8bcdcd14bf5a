"""The cluster with a replica and three sentinels. Each Redis has a small disk of its own."""

import contextlib
import shutil

from tests.cluster.rig import FILES, Cluster, Redis, inside
from tests.deploy.compose import sh
from tests.server.rig import until
from tests.server.stores.tools import Disk
from tests.support import judge

_SERVERS = ("203.0.113.50", "203.0.113.51")
_SENTINELS = "203.0.113.60"
_PORTS = (26379, 26380, 26381)


class SentinelCluster(Cluster):
    prefix = "iwf-sentinel"
    url = f"redis+sentinel://{','.join(f'{_SENTINELS}:{port}' for port in _PORTS)}/iwf"

    def _make_store(self, stack):
        self.servers, self.sentinels = [], []
        for host in _SERVERS:
            name = f"redis{len(self.servers)}"
            server = Redis(self.project.host(name, store=host), self.folder / name, host)
            server.disk = stack.enter_context(Disk(server.folder / "data", "16m"))
            lines = [
                (FILES / "redis.conf").read_text().replace(_SERVERS[0], host),
                f"dir {server.disk.folder}",
                "repl-diskless-sync-delay 0",
                f"replicaof {_SERVERS[0]} 6379" if self.servers else "",
            ]
            self.servers.append(_configured(stack, server, lines))
        namespace = self.project.host("sentinels", store=_SENTINELS)
        for port in _PORTS:
            sentinel = Redis(namespace, self.folder / f"sentinel{port}", _SENTINELS, port)
            lines = [
                f"bind {_SENTINELS}\nport {port}\nprotected-mode no\ndir ./",
                f"sentinel monitor iwf {_SERVERS[0]} 6379 2",
                "sentinel down-after-milliseconds iwf 2000",
                "sentinel failover-timeout iwf 3000",
            ]
            self.sentinels.append(_configured(stack, sentinel, lines, "--sentinel"))

    @property
    def redis(self):
        """The master, as the first sentinel has it."""
        host = self.sentinels[0].ask("sentinel", "get-master-addr-by-name", "iwf").split()[0]
        return self.servers[_SERVERS.index(host)]

    def mend_store(self):
        """Returns when there is one master, with a replica that can take its place."""

        def runs(daemon):
            return daemon.process and daemon.process.poll() is None

        def replicated():
            for server in self.servers:  # a replica exits when its disk is full
                if server.disk.was_full and not runs(server):
                    # Redis 7.0 can damage its log on a full disk, and then does not start.
                    shutil.rmtree(server.disk.folder / "appendonlydir", ignore_errors=True)
                    server.disk.was_full = False
                if not runs(server):
                    server.start()
            roles = [server.ask("role").split() for server in self.servers]
            return sorted(role[0] for role in roles if role) == ["master", "slave"] and any(
                "connected" in role for role in roles
            )

        def watched(sentinel):
            replica = sentinel.ask("sentinel", "replicas", "iwf")
            master = sentinel.ask("sentinel", "master", "iwf")
            known = "flags\nmaster\n" in master and "num-other-sentinels\n2" in master
            return known and "flags\nslave\n" in replica and "role-reported\nslave" in replica

        until(replicated, 60)
        for sentinel in self.sentinels:
            if not runs(sentinel):
                sentinel.start()
                sentinel.ask("sentinel", "debug", "info-period", "1000")  # shortens our waits
        until(lambda: all(map(watched, self.sentinels)) and replicated(), 60)

    def fail_over(self):
        """Returns the old master, which still takes writes."""
        old = self.redis
        until(lambda: self.sentinels[0].ask("sentinel", "failover", "iwf") == "OK")
        until(lambda: self.redis is not old)
        return old

    @contextlib.contextmanager
    def deaf_to_sentinels(self, node):
        rules = f"""table ip deaf {{ chain in {{
            type filter hook input priority 0; ip saddr {_SENTINELS} drop; }}; }}"""
        with inside(node.namespace):
            sh(judge("nft"), "-f", "-", input=rules)
        try:
            yield
        finally:
            with inside(node.namespace):
                sh("nft", "delete", "table", "ip", "deaf")


def _configured(stack, daemon, lines, *more):
    """With a file of its own, because a fail-over rewrites it."""
    file = daemon.folder / "redis.conf"
    file.write_text("\n".join([*lines, ""]))
    daemon.arguments = [file, *more]
    stack.callback(daemon.kill)
    return daemon
