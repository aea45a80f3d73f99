"""The installed command as a process of its own, and what it leaves in Prefect."""

import json
import os
import re
import signal
import sqlite3
import time
from contextlib import closing
from itertools import combinations, pairwise
from pathlib import Path

import httpx
import psutil
import pytest
from markdown_it import MarkdownIt

from tasks.pages.artifacts import markdown
from tasks.pages.summary import Summary
from tests.support.pools import batch_files, four_members, many_members
from tests.support.processes import run, start

STUDY = "study", "--period", "2024-07-01..2024-07-01", "--json"
STUDY_STEPS = [
    "ingest the inbox",
    "collect the readings",
    "recover the loads",
    "solve coalitions",
    "Shapley value",
    "core check",
    "fairness LP",
    "compare with going alone",
    "publish the study",
]


def recorded(sql):
    with closing(sqlite3.connect("prefect-home/prefect.db")) as database:
        return database.execute(sql).fetchall()


@pytest.mark.end_to_end
def test_without_a_server_a_command_is_quiet_and_loses_no_task_run():
    four_members()
    process = run(*STUDY)
    assert (process.returncode, process.stderr, json.loads(process.stdout)["rule"]) == (0, "", "fair-core")
    assert recorded("SELECT state_type, count(*) FROM task_run GROUP BY 1") == [
        ("COMPLETED", len(STUDY_STEPS))
    ]

    process = run("settle", "--period", "2030-01")
    assert (process.returncode, process.stdout, len(process.stderr.splitlines())) == (2, "", 1)
    assert [each.pid for each in psutil.process_iter(["cwd"]) if each.info["cwd"] == str(Path.cwd())] == [
        os.getpid()
    ]


def test_ctrl_c_ends_a_command_cleanly_and_its_run_is_recorded_as_crashed(used_home):
    many_members(12)
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a job in the background inherits none
    process = start(*STUDY, PEAKPOOL_WORKERS="2")
    while process.poll() is None and not batch_files():
        time.sleep(0.05)
    os.killpg(process.pid, signal.SIGINT)  # as a terminal does
    _, errors = process.communicate(timeout=300)
    assert (process.returncode, errors.strip()) == (
        1,
        "Error: Interrupted. Run the command again to finish it.",
    )
    assert recorded("SELECT state_type FROM flow_run") == [("CRASHED",)]


def test_with_a_server_the_runs_graph_reads_as_algorithm_1(api_url):
    four_members()
    Path("pool.toml").write_text(Path("pool.toml").read_text().replace("Test pool", "Graph"))
    process = run(*STUDY, PREFECT_API_URL=api_url, PEAKPOOL_WORKERS="2")
    assert (process.returncode, process.stderr) == (0, "")
    assert not Path("prefect-home/prefect.db").exists()

    def find(kind, **criteria):
        return httpx.post(f"{api_url}/{kind}/filter", json=criteria).raise_for_status().json()

    named = {"name": {"any_": ["Graph 2024-07-01..2024-07-01"]}}
    deadline = time.monotonic() + 60
    while len(find("task_runs", flow_runs=named)) < len(STUDY_STEPS) and time.monotonic() < deadline:
        time.sleep(0.3)
    tasks = find("task_runs", flow_runs=named)
    steps = {task["id"]: re.sub(r" \d+ to \d+", "", task["name"]) for task in tasks}
    edges = {
        (steps[source["id"]], steps[task["id"]])
        for task in tasks
        for sources in task["task_inputs"].values()
        for source in sources
    }
    assert set(pairwise(STUDY_STEPS)) <= edges <= set(combinations(STUDY_STEPS, 2))

    artifacts = {
        artifact["type"]: artifact["data"]
        for artifact in find("artifacts", flow_runs=named)
        if artifact["key"] != "graph-ingest"
    }
    assert artifacts["progress"] == 100
    assert f"{json.loads(process.stdout)['shares']['east']:,.2f}" in artifacts["markdown"]


@pytest.mark.parametrize("module", ["flows.settle", "flows.runtime.service", "tasks.fanout.cluster"])
def test_telemetry_is_off_before_prefect_is_first_imported(module):
    spy = f"""
import os, sys
class Spy:
    def find_spec(self, name, *_):
        if name == "prefect":
            names = ["DO_NOT_TRACK", "PREFECT_SERVER_ANALYTICS_ENABLED"]
            names.append("PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY")
            sys.exit(" ".join(str(os.environ.get(name)) for name in names))
sys.meta_path.insert(0, Spy())
import {module}
"""
    assert run("-c", spy, program="python").stderr == "1 false false\n"


def test_users_text_stays_text_in_an_artifact():
    text = "<script>x</script> ![a](http://b) *c* `d` | www.e.com &amp; \n# f"
    html = (
        MarkdownIt().enable("table").render(markdown(Summary(text, [text], [text], [["a"], [text], ["b"]])))
    )
    shown = "&lt;script&gt;x&lt;/script&gt; ![a](http://b) *c* `d` | www.e.com &amp;amp; # f"
    assert html.count(shown) == 4
