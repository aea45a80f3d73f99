"""The files in deploy/ name things that exist. docs/how-to/deploy.md says how far each was run."""

import configparser
import re
import shlex
import tomllib
from importlib import import_module

import yaml
from prefect.settings import Settings
from prefect.settings.legacy import _get_valid_setting_names

from flows.cli import cli
from flows.runtime.deployments import FLOWS, schedules_of
from tasks.workspace.folder import Workspace
from tests.docs.test_examples import ROOT
from tests.support.pools import config_of


def text_of(name):
    return (ROOT / "deploy" / name).read_text()


def test_prefect_yaml_deploys_the_flows_of_the_service_at_its_default_times():
    deployments = yaml.safe_load(text_of("prefect.yaml"))["deployments"]
    schedules = schedules_of(Workspace(ROOT, config_of(), {}, []))
    for deployment, (job, flow) in zip(deployments, FLOWS.items(), strict=True):
        module, _, name = deployment["entrypoint"].rpartition(".")
        assert getattr(import_module(module), name) is flow
        assert flow.validate_parameters(deployment["parameters"])
        [written], [default] = deployment["schedules"], schedules[job]
        assert written.get("cron") == default.cron
        assert written.get("interval") == (default.interval and default.interval.total_seconds())


def test_the_containers_set_only_variables_that_prefect_knows():
    names = set(re.findall(r"(?<![{\w])PREFECT_\w+(?=[:=])", text_of("compose.yaml") + text_of("Dockerfile")))
    assert (len(names) > 10, names - _get_valid_setting_names(Settings)) == (True, set())


def test_the_image_holds_all_that_the_wheel_is_built_from():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    needed = {
        *project["tool"]["hatch"]["build"]["targets"]["wheel"]["packages"],
        project["project"]["readme"],
    }
    lines = re.findall(r"(?m)^COPY (?!--from)(.*) \S+$", text_of("Dockerfile"))
    copied = {name for line in lines for name in line.split()}
    assert (needed - copied, [name for name in copied if not (ROOT / name).exists()]) == (set(), [])


def test_the_unit_and_the_container_start_the_service():
    unit = configparser.ConfigParser()
    unit.read_string(text_of("peakpool.service"))
    container = yaml.safe_load(text_of("compose.yaml"))["services"]["peakpool"]
    for _, name, *options in (shlex.split(unit["Service"]["ExecStart"]), container["command"]):
        assert cli.commands[name].make_context(name, options).params["host"] == "127.0.0.1"
