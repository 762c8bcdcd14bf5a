"""Real gateways in network namespaces, judged by curl, nghttp, ping, iperf3 and tshark."""

import json
import os
import re
import signal
import socket
import subprocess
import sys
from contextlib import closing, contextmanager
from pathlib import Path

import pytest
from prometheus_client.parser import text_string_to_metric_families

from iwf.lab.gateway.application import bound_application, connect
from iwf.lab.gateway.bench import ADDRESSES, Bench, lacking, wait_for
from iwf.lab.gateway.certificates import write_certificates
from iwf.lab.gateway.demo import exchange
from iwf.lab.gateway.example import BENCH, RBC, RBC_REMOTE_ID, TRAIN, write_example
from tests.support import ROOT, judge

pytestmark = pytest.mark.interop
API = "https://10.71.1.2:8443/obapp"


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


@pytest.fixture(scope="module")
def bench(tmp_path_factory):
    assert lacking() is None
    write_example(folder := tmp_path_factory.mktemp("bench"), BENCH)
    for name in ("onboard", "trackside"):
        edit(folder / f"{name}.toml", "deregistration = 2", "retry = 0.3\nderegistration = 0.3")
    edit(folder / "onboard.toml", "[user_plane]", "[user_plane]\nrate = 20000")
    with Bench(folder) as running:
        yield running
    assert [
        host
        for host in ("onboard", "trackside", "domain")
        if '"exception"' in running.log(host).read_text()
    ] == []


@pytest.fixture
def apps(bench):
    with (
        closing(bound_application(bench, "train")) as train,
        closing(bound_application(bench, "rbc")) as rbc,
    ):
        yield train, rbc
    wait_for(
        "the streams to be missed",
        lambda: (
            "Bound"
            not in json.dumps(
                [
                    bench.admin(h, "GET", "/api/v1/status")["applications"]
                    for h in ("onboard", "trackside")
                ]
            )
        ),
    )


def run(bench, host, program, *words, check=True):
    done = subprocess.run(
        bench.command(host, judge(program), *words),
        cwd=bench.folder,
        capture_output=True,
        text=True,
        timeout=40,
    )
    assert not (check and done.returncode), done.stdout + done.stderr
    return done.stdout + done.stderr


@contextmanager
def beside(bench, host, program, *words, ready):
    process = subprocess.Popen(
        bench.command(host, judge(program), *words),
        cwd=bench.folder,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    )
    with process:
        try:
            assert any(ready in line for line in process.stdout)
            yield process
        finally:
            process.terminate()


def metric(bench, host, name, label):
    samples = (
        s
        for f in text_string_to_metric_families(bench.admin(host, "GET", "/metrics"))
        for s in f.samples
    )
    return next(
        s.value for s in samples if s.name == f"frmcs_gateway_{name}" and label in s.labels.values()
    )


def logged(bench, host, event):
    return [
        e for e in map(json.loads, bench.log(host).read_text().splitlines()) if e["event"] == event
    ]


def tshark(capture, *words):
    options = [
        "-d",
        "udp.port==30000-32767,gre",
        *(f"-o{p}.check_checksum:TRUE" for p in ("ip", "tcp")),
    ]
    return subprocess.run(
        [judge("tshark"), "-r", capture, *options, *words],
        capture_output=True,
        text=True,
        check=True,
    ).stdout


def test_the_demo_and_its_capture(tmp_path):
    done = subprocess.run(
        [sys.executable, "-m", "iwf", "gateway", "demo", "--out", tmp_path],
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0 and "REMOTE_ENDPOINT_DECLINED" in done.stdout, done.stderr
    prefix = re.search(r"frmcs-\w+", (tmp_path / "bench.sh").read_text())[0]
    assert not list(Path("/run/netns").glob(f"{prefix}*"))
    fields = (
        "frame.protocols",
        "sip.Method",
        "sip.Status-Code",
        "sdp.media",
        "tcp.dstport",
        "tcp.checksum.status",
    )
    rows = [
        line.split("\t")
        for line in tshark(
            tmp_path / "gateway.pcapng", "-Tfields", *(f"-e{f}" for f in fields)
        ).splitlines()
    ]
    assert {"REGISTER", "PUBLISH", "SUBSCRIBE", "NOTIFY", "INVITE", "ACK", "BYE"} == {
        r[1] for r in rows if r[1]
    }
    assert {"401", "300", "200", "603"} <= {r[2] for r in rows}
    assert all(re.fullmatch(r"application \d+ udp MCDATA", r[3]) for r in rows if r[1] == "INVITE")
    tunnelled = [r for r in rows if "udp:gre:ip:tcp" in r[0]]
    assert "7913" in {r[4] for r in tunnelled} and not any("malformed" in r[0] for r in rows)
    assert {r[5] for r in tunnelled} == {"1"}  # good, in both directions


def test_without_the_privilege_it_says_so_at_once(tmp_path):
    write_example(tmp_path)
    weak = [
        judge("unshare"),
        "-n",
        judge("setpriv"),
        "--bounding-set=-net_admin",
        sys.executable,
        "-m",
        "iwf",
        "gateway",
    ]
    done = subprocess.run(
        [*weak, "demo", "--out", tmp_path / "out"], capture_output=True, text=True
    )
    assert (
        done.returncode == 2 and "CAP_NET_ADMIN" in done.stderr and not (tmp_path / "out").exists()
    )


def test_the_guide_as_written(bench):
    judge("curl"), judge("ping")
    blocks = re.findall(
        r"```sh\n(.*?)```", (ROOT / "docs/guides/gateway.md").read_text(), re.DOTALL
    )
    output = run(bench, "train", "bash", "-ec", ". ./bench.sh\n" + "".join(blocks))
    assert "1 received" in output and '"domain": "abroad"' in output
    assert "sessionClosure" in output and '"cause"' not in output


def test_nghttp_drives_the_api(bench):
    def nghttp(path, *words):
        return run(
            bench,
            "train",
            "nghttp",
            "--cert",
            f"tls/{TRAIN}.crt",
            "--key",
            f"tls/{TRAIN}.key",
            *words,
            API + path,
        )

    (bench.folder / "tuple.json").write_text(json.dumps({"appCategory": "etcs", "staticId": TRAIN}))
    dynamic_id = re.search(
        r'"dynamicId":"(.*?)"', nghttp("/v1.0/registrations", "-d", "tuple.json")
    )[1]
    assert nghttp("/versions", "-m", "1500").count('["1.0"]') == 1500
    assert '"openapi":"3.1.0"' in nghttp(
        "/openapi.json", "-w", "8"
    )  # through a window of 255 octets
    assert 'data: {"fsdAvlNotif"' in nghttp(f"/v1.0/notifications/{dynamic_id}/events", "-t", "1")
    assert ":status: 204" in nghttp(f"/v1.0/registrations/{dynamic_id}", "-v", "-H:method: DELETE")


def test_who_may_use_the_api(bench):
    def curl(*words):
        return run(
            bench,
            "train",
            "curl",
            "-sS",
            "--cacert",
            "tls/ca.crt",
            "-w",
            "%{http_version} %{http_code}",
            f"{API}/v1.0/registrations",
            "--json",
            json.dumps({"appCategory": "etcs", "staticId": TRAIN}),
            *words,
            check=False,
        )

    def holding(name):
        return "--cert", f"{name}.crt", "--key", f"{name}.key"

    write_certificates(bench.folder / "other", {TRAIN: [TRAIN]})
    assert curl().endswith("2 401") and curl(*holding("tls/cab-radio")).endswith("2 403")
    assert "0 000" in curl(*holding(f"other/{TRAIN}")) or "2 000" in curl(
        *holding(f"other/{TRAIN}")
    )
    assert "needs HTTP/2" in curl(*holding(f"tls/{TRAIN}"), "--http1.1")
    assert "000" in curl(*holding(f"tls/{TRAIN}"), "--tls-max", "1.2")
    wait_for("the log", lambda: len(logged(bench, "onboard", "api connection refused")) >= 3)
    entry = next(e for e in logged(bench, "onboard", "api request") if e["status"] == 403)
    assert entry["time"].endswith("Z") and (entry["source"], entry["staticId"]) == (
        "10.71.1.10",
        TRAIN,
    )


@pytest.mark.parametrize("version", [4, 6])
def test_unmodified_programs_talk_through_a_session(bench, apps, version):
    _, viob, vits = connect(*apps, RBC_REMOTE_ID, version)
    for host, address in (("train", viob), ("rbc", vits)):
        assert (
            "mtu = 1468"
            in (
                said := run(
                    bench, host, "ping", "-c1", "-W5", "-Mdo", "-s1450", address, check=False
                )
            )
            or "mtu=1468" in said
        )
    for host, address in (("train", viob), ("rbc", vits)):
        run(bench, host, "ping", "-c1", "-W5", "-s3000", address)  # in fragments
    # TCP must find the MTU of a new session by itself.
    session, viob, vits = connect(*apps, RBC_REMOTE_ID, version)
    assert exchange(bench, viob, 500) == vits
    with beside(bench, "rbc", "iperf3", "-s1", "--forceflush", ready="listening"):
        report = json.loads(run(bench, "train", "iperf3", "-c", viob, "-n2M", "-J", "--bidir"))
    assert report["end"]["sum_received"]["bytes"] > 500_000
    with (
        bench.inside("train"),
        socket.socket(
            socket.AF_INET6 if version == 6 else socket.AF_INET, socket.SOCK_DGRAM
        ) as sock,
    ):
        sock.settimeout(5)
        sock.connect((viob, 9))
        sock.send(b"anybody there?")
        with pytest.raises(ConnectionRefusedError):  # so the kernel has matched the quoted packet
            sock.recv(1)
    before = metric(bench, "onboard", "dropped_packets_total", "no_session")
    apps[0].end(session)
    assert "nreachable" in run(bench, "train", "ping", "-c1", "-W5", viob, check=False)
    wait_for(
        "the count",
        lambda: metric(bench, "onboard", "dropped_packets_total", "no_session") > before,
    )


def test_tshark_on_the_wire_sees_gre_with_the_categorys_dscp(bench, apps):
    _, viob, _ = connect(*apps, RBC_REMOTE_ID, 6)
    with beside(
        bench, "domain", "dumpcap", "-ionboard", "-fudp", "-c2", "-wwire.pcapng", ready="File:"
    ) as capture:
        run(bench, "train", "ping", "-c2", "-i0.2", "-W5", viob)
        capture.wait(10)
    fields = "ip.dsfield.dscp", "gre.proto", "ipv6.src", "icmpv6.checksum.status"
    rows = tshark(
        bench.folder / "wire.pcapng", "-Tfields", *(f"-e{f}" for f in fields)
    ).splitlines()
    assert rows == ["40\t0x86dd\tfd71:1::10\t1", f"0\t0x86dd\t{viob}\t1"]


def test_a_smaller_path_is_learnt(bench, apps):
    _, viob, vits = connect(*apps, RBC_REMOTE_ID)
    for host in ("onboard", "trackside"):
        bench.ip(host, "route add 10.71.2.10/32 dev core mtu 1200")
    try:
        wait_for(
            "the MTU",
            lambda: (
                "1168"
                in run(bench, "train", "ping", "-c1", "-W1", "-Mdo", "-s1200", viob, check=False)
            ),
        )
        assert exchange(bench, viob, 500) == vits
    finally:
        for host in ("onboard", "trackside"):
            bench.ip(host, "route delete 10.71.2.10/32")


@pytest.mark.parametrize("version", [4, 6])
def test_host_to_network(bench, apps, version):
    apps[0].open("depot", ADDRESSES["train"][version], "basic")
    (dns,) = (
        apps[0].event("openSessionFinalAnswerNotif")["success"]["destApplicationIPAddress"].values()
    )
    assert dns == ADDRESSES["rbc"][version] and exchange(bench, dns, 500).startswith(
        ("10.73.", "fd73:")
    )


def test_a_flood_of_basic_data_costs_the_critical_session_nothing(bench, apps):
    basic, critical = (
        connect(*apps, RBC_REMOTE_ID, 4, category)[1] for category in ("basic", "critical")
    )
    server = beside(bench, "rbc", "iperf3", "-s1", "--forceflush", ready="listening")
    with (
        server,
        beside(
            bench,
            "train",
            "iperf3",
            "-c",
            basic,
            "-u",
            "-b60M",
            "-l1200",
            "-t20",
            "--forceflush",
            ready="connected",
        ),
    ):
        wait_for(
            "congestion", lambda: metric(bench, "onboard", "dropped_packets_total", "congestion")
        )
        assert "50 received" in run(
            bench, "train", "ping", "-c50", "-i0.02", "-W5", "-s1200", critical
        )


@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGSTOP])
def test_sessions_outlast_the_user_planes_process(bench, apps, how):
    _, viob, vits = connect(*apps, RBC_REMOTE_ID)
    pid, before = (
        bench.processes["trackside"].pid,
        metric(bench, "trackside", "restarts_total", "user_plane"),
    )
    (worker,) = subprocess.run(
        ["ps", "-o", "pid=", "--ppid", str(pid)], capture_output=True
    ).stdout.split()
    os.kill(int(worker), how)
    assert exchange(bench, viob) == vits
    assert metric(bench, "trackside", "restarts_total", "user_plane") == before + 1


def test_a_reader_that_has_vanished_harms_nobody(bench, apps):
    connect(*apps, RBC_REMOTE_ID)
    began = len(logged(bench, "onboard", "event stream lost"))
    apps[0].ask("POST", f"/notifications/{apps[0].dynamic_id}/channels/time")
    bench.ip("train", "link set lan arp off", "address delete 10.71.1.10/24 dev lan")
    try:
        apps[1].open(TRAIN, ADDRESSES["rbc"][4])
        assert "failed" in apps[1].event("openSessionFinalAnswerNotif")
        wait_for("the loss", lambda: len(logged(bench, "onboard", "event stream lost")) > began)
    finally:
        bench.ip(
            "train",
            "link set lan arp on",
            "address add 10.71.1.10/24 dev lan",
            "route replace 10.72.0.0/16 via 10.71.1.2",
            "route replace 10.71.3.0/24 via 10.71.1.2",
        )
    assert [
        s["sessionState"] for s in bench.admin("onboard", "GET", "/api/v1/status")["sessions"]
    ] == ["open"]


def test_recovery_after_the_server_is_killed(bench, apps):
    connect(*apps, RBC_REMOTE_ID)
    bench.processes["domain"].kill()
    bench.stop("domain")
    assert [app.event("fsdAvlNotif")["fsdAVL"] for app in apps] == [False, False]
    bench.start("domain")
    assert all(app.event("sessionClosure") and app.event("fsdAvlNotif")["fsdAVL"] for app in apps)
    _, viob, vits = connect(*apps, RBC_REMOTE_ID)
    assert exchange(bench, viob) == vits


def test_sigterm_warns_the_application_and_leaves_nothing(bench):
    with (
        closing(bound_application(bench, "train")) as train,
        closing(bound_application(bench, "rbc")) as rbc,
    ):
        connect(train, rbc, RBC_REMOTE_ID)
        process = bench.processes["trackside"]
        bench.stop("trackside")
        assert rbc.event("upcomingDeregistration") and rbc.event("sessionClosure")
        assert not rbc.event("fsdAvlNotif")["fsdAVL"] and train.event("sessionClosure")
    assert process.returncode == 0 and "trackside0" not in run(bench, "trackside", "ip", "link")
    assert RBC not in str(bench.admin("domain", "GET", "/status")["users"])
    bench.start("trackside")
