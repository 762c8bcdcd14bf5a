"""The metrics, the alert rules and the dashboard, as promtool judges them."""

import json
import re
import subprocess
import sys
from pathlib import Path

import pytest

from tests.server.rig import networks, serving
from tests.support import ROOT, judge

ALERTS = ROOT / "deploy" / "prometheus" / "alerts.yml"
DASHBOARD = ROOT / "deploy" / "grafana" / "iwf.json"


@pytest.fixture(scope="module")
def metrics(tmp_path_factory):
    with serving(tmp_path_factory.mktemp("metrics")) as iwf, networks(iwf.config) as lab:
        lab.play("text-from-gsmr")
        lab.rec()
        return iwf.request("GET", "/metrics").text


def promtool(*arguments, text=""):
    unpacked = Path(sys.executable).with_name("promtool")  # by scripts/unpack-daemon
    command = [unpacked if unpacked.exists() else judge("promtool"), *arguments]
    result = subprocess.run(command, input=text, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr


@pytest.mark.parametrize("path", [ALERTS, DASHBOARD])
def test_every_series_that_is_asked_for_is_served(metrics, path):
    served = set(re.findall(r"^\w+", metrics, re.MULTILINE))
    wanted = set(re.findall(r"\b(?:iwf|process)_\w+", path.read_text()))
    assert len(wanted) > 10 and wanted - served == set()


def test_the_guide_lists_every_metric_and_alert(metrics):
    pages = ROOT / "docs/reference"
    guide = (pages / "monitoring.md").read_text() + (pages / "metrics.md").read_text()
    names = re.findall(r"# TYPE (iwf_\w+)", metrics)
    names += re.findall(r"alert: (\w+)", ALERTS.read_text())
    assert [name for name in names if f"`{name}`" not in guide] == []


def test_a_rec_in_progress_is_counted_by_its_priority(metrics):
    assert 'iwf_calls_active{kind="rec"} 1.0\n' in metrics
    assert 'iwf_call_setup_seconds_count{emlpp="0"} 1.0\n' in metrics
    assert 'iwf_call_setup_seconds_bucket{emlpp="0",le="0.25"}' in metrics


@pytest.mark.interop
def test_promtool_accepts_the_metrics(metrics):
    promtool("check", "metrics", text=metrics)


@pytest.mark.interop
def test_each_alert_fires_on_its_cause_alone():
    promtool("check", "config", ALERTS.with_name("prometheus.yml"))
    promtool("test", "rules", ROOT / "tests" / "deploy" / "alerts_test.yml")


@pytest.mark.interop
def test_promtool_accepts_the_dashboards_queries(tmp_path):
    panels = json.loads(DASHBOARD.read_text())["panels"]
    queries = [re.sub(r"\$__\w+", "1m", t["expr"]) for panel in panels for t in panel["targets"]]
    rules = [{"record": f"panel:{index}", "expr": query} for index, query in enumerate(queries)]
    (tmp_path / "rules.yml").write_text(json.dumps({"groups": [{"name": "x", "rules": rules}]}))
    promtool("check", "rules", tmp_path / "rules.yml")
