"""Enough of Docker to run our own files without it: a build in a chroot, services in namespaces.

Whatever it does not know how to do is an error, so the files cannot outgrow it unnoticed.
"""

import json
import os
import re
import shlex
import shutil
import signal
import subprocess
import sys
import time
from dataclasses import dataclass, field
from pathlib import Path

from ruamel.yaml import YAML

from tests.support import ROOT, judge

_PATH = "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin"
_SUITES = {"debian:12-slim": "bookworm", "debian:13-slim": "trixie"}
_KNOWN_KEYS = {
    *("build", "image", "init", "read_only", "tmpfs", "cap_drop", "security_opt", "volumes"),
    *("working_dir", "command", "entrypoint", "environment", "networks", "healthcheck"),
    *("profiles", "depends_on", "pull_policy", "stop_grace_period"),
}


def sh(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, f"{command}\n{done.stdout[-2000:]}\n{done.stderr[-2000:]}"
    return done.stdout.strip()


def load(path=ROOT / "docker-compose.yml"):
    """With each variable's default."""
    return YAML(typ="safe").load(re.sub(r"\$\{\w+:-([^}]*)\}", r"\1", path.read_text()))


def builds(compose):
    """Each image that is built, with its context."""
    return [(s["image"], s["build"]) for s in compose["services"].values() if "build" in s]


def grace_period(service):
    return int(service.get("stop_grace_period", "10s").removesuffix("s"))


def instructions(context=ROOT):
    text = re.sub(r"(?m)^\s*#.*\n", "", (context / "Dockerfile").read_text()).replace("\\\n", "")
    return [line.split(None, 1) for line in text.splitlines() if line.strip()]


@dataclass
class Image:
    root: Path
    environment: dict = field(default_factory=lambda: {"PATH": _PATH})
    user: str = "0:0"
    workdir: str = "/"
    entrypoint: list = field(default_factory=list)
    cmd: list = field(default_factory=list)


def build(root, context=ROOT):
    stages = {}
    for name, rest in instructions(context):
        if name == "FROM":
            base, _, stage = rest.partition(" AS ")
            image = stages[stage] = Image(root.with_name(f"{root.name}-{stage}") if stage else root)
            pip = _bootstrap(image.root, _SUITES[base])
        elif name == "COPY":
            *sources, target = rest.split()
            origin = context
            if sources[0].startswith("--from="):
                origin = stages[sources.pop(0).removeprefix("--from=")].root
            for source in sources:
                inside = image.root / target.lstrip("/")
                _copy(origin / source.lstrip("/"), inside, into=target.endswith("/"))
        elif name == "RUN":
            script = 'mount -t proc proc "$0/proc" && exec chroot "$0" sh -c "$1"'
            environment = image.environment | pip
            sh(judge("unshare"), "-mpf", "sh", "-c", script, image.root, rest, env=environment)
        elif name == "ENV":
            image.environment |= dict(pair.split("=", 1) for pair in rest.split())
        elif name in ("USER", "WORKDIR"):
            setattr(image, name.lower(), rest)
        else:
            assert name in ("ENTRYPOINT", "CMD"), f"{name} is not emulated"
            setattr(image, name.lower(), json.loads(rest))
    return image


def _copy(source, target, into):
    if source.is_dir():
        shutil.copytree(source, target, ignore=shutil.ignore_patterns("__pycache__"))
    else:
        (target if into else target.parent).mkdir(parents=True, exist_ok=True)
        shutil.copy(source, target)


def _bootstrap(root, suite):
    """A base system that reaches apt and pip as this machine does. Returns pip's variables."""
    listed = sh("apt-get", "indextargets", "--format", "$(REPO_URI)", "Label: Debian").split()
    base = root.with_name(suite)  # for all images that are built side by side
    if not base.exists():
        sh(judge("debootstrap"), "--variant=minbase", suite, base, *listed[:1], timeout=900)
    sh("cp", "-a", f"{base}/.", root)
    policy = root / "usr/sbin/policy-rc.d"  # as in Debian's image, no package starts its service
    policy.write_text("#!/bin/sh\nexit 101\n")
    policy.chmod(0o755)
    for name in ("hosts", "resolv.conf"):
        shutil.copy(f"/etc/{name}", root / "etc" / name)
    proxies = sh("apt-config", "dump", "--no-empty", "Acquire::http::Proxy")
    (root / "etc/apt/apt.conf.d/99proxy").write_text(proxies + "\n")
    variables = {
        name: value for name, value in os.environ.items() if name.lower().endswith("_proxy")
    }
    for line in sh(sys.executable, "-m", "pip", "config", "list").splitlines():
        key, value = line.split("=", 1)
        if key.endswith(".index-url"):
            variables["PIP_INDEX_URL"] = value.strip("'")
        elif key.endswith(".cert"):
            shutil.copy(value.strip("'"), root / "etc/build-ca.pem")
            variables["PIP_CERT"] = "/etc/build-ca.pem"
    return variables


class Project:
    """Each network is a bridge in a namespace of its own making; the machine's stay untouched."""

    def __init__(self, compose, images, work, sources=ROOT, prefix="iwf"):
        self.compose, self._images, self._work, self._sources = compose, images, work, sources
        self._prefix, self._namespaces, self._processes = f"{prefix}{os.getpid()}", [], {}
        self._switch = self.host("switch")
        for network in compose["networks"]:
            self.add_network(network)

    def add_network(self, name):
        sh("ip", "-n", self._switch, "link", "add", "name", name, "up", "type", "bridge")

    def host(self, name, **addresses):
        """A namespace with an address on each network named."""
        namespace = f"{self._prefix}-{name}"
        if namespace in self._namespaces:
            return namespace
        sh(judge("ip"), "netns", "add", namespace)
        self._namespaces.append(namespace)
        sh("ip", "-n", namespace, "link", "set", "lo", "up")
        for index, (network, address) in enumerate(addresses.items()):
            port = f"v{len(self._namespaces)}-{index}"
            pair = ("type", "veth", "peer", "name", network, "netns", namespace)
            sh("ip", "-n", self._switch, "link", "add", "name", port, *pair)
            sh("ip", "-n", self._switch, "link", "set", "dev", port, "master", network, "up")
            sh("ip", "-n", namespace, "address", "add", f"{address}/24", "dev", network)
            sh("ip", "-n", namespace, "link", "set", "dev", network, "up")
        return namespace

    def namespace(self, name):
        networks = self.compose["services"][name]["networks"]
        return self.host(name, **{net: given["ipv4_address"] for net, given in networks.items()})

    def _image_of(self, name):
        return self._images[self.compose["services"][name]["image"]]

    def command(self, name, arguments):
        """What runs `arguments` as in that service's container."""
        service, image = self.compose["services"][name], self._image_of(name)
        assert (
            service.keys() <= _KNOWN_KEYS
            and service["read_only"]
            and service["cap_drop"] == ["ALL"]
        )
        root, quote = str(image.root), shlex.quote
        mounts = [
            f"mount -t tmpfs tmpfs {quote(root + path)}" for path in (*service["tmpfs"], "/dev/shm")
        ]
        for volume in service["volumes"]:
            source, target, *mode = volume.split(":")
            inside = image.root / target.lstrip("/")
            inside.mkdir(parents=True, exist_ok=True)
            outside = self._sources / source if source.startswith(".") else self._work / source
            if not outside.exists():  # a new volume takes the image's content and owner
                sh("cp", "-a", inside, outside)
            mounts.append(
                f"mount --bind {'-o ro' * bool(mode)} {quote(str(outside))} {quote(str(inside))}"
            )
        uid, gid = image.user.split(":")
        variables = [
            f"{k}={v}" for k, v in (image.environment | service.get("environment", {})).items()
        ]
        start = ["chroot", root, "setpriv", f"--reuid={uid}", f"--regid={gid}", "--clear-groups"]
        start += [
            "--no-new-privs",
            "--bounding-set=-all",
            "env",
            "-i",
            "-C",
            service["working_dir"],
        ]
        steps = [
            f"mount --bind -o ro {quote(root)} {quote(root)}",
            f"mount -t proc proc {quote(root)}/proc",
            *mounts,
            f"exec {shlex.join([*start, *variables, *arguments])}",
        ]
        return ["ip", "netns", "exec", self.namespace(name), "sh", "-c", " && ".join(steps)]

    def _main(self, name, arguments=None):
        service, image = self.compose["services"][name], self._image_of(name)
        default = [] if "entrypoint" in service else image.cmd
        arguments = arguments or service.get("command", default)
        return self.command(name, [*service.get("entrypoint", image.entrypoint), *arguments])

    def up(self, *names):
        """Those that have no profile, unless others are named. Waits until they are healthy."""
        services = self.compose["services"]
        names = names or [name for name in services if "profiles" not in services[name]]
        for name in names:
            with (self._work / f"{name}.log").open("wb") as log:
                self._processes[name] = subprocess.Popen(self._main(name), stdout=log, stderr=log)
        deadline = time.monotonic() + 90
        for name in names:
            while not self.healthy(name):
                alive = self._processes[name].poll() is None
                assert alive and time.monotonic() < deadline, self.log(name)
                time.sleep(0.5)

    def healthy(self, name):
        kind, *arguments = self.compose["services"][name]["healthcheck"]["test"]
        assert kind == "CMD"
        return subprocess.run(self.command(name, arguments), capture_output=True).returncode == 0

    def run(self, name, *arguments):
        return subprocess.run(
            self._main(name, arguments), capture_output=True, text=True, timeout=400
        )

    def log(self, name):
        return (self._work / f"{name}.log").read_text()

    def stop(self, name, grace=None):
        """As Docker does: SIGTERM, and SIGKILL after the grace period. Returns the exit status."""
        process = self._processes.pop(name)
        process.send_signal(signal.SIGTERM)
        try:
            return process.wait(grace or grace_period(self.compose["services"][name]))
        except subprocess.TimeoutExpired:
            process.kill()
            return process.wait()

    def down(self):
        for name in list(self._processes):
            self.stop(name, 10)
        for namespace in self._namespaces:
            sh("ip", "netns", "delete", namespace)
