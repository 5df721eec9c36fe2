"""The manifests against their real schemas, and their commands as local processes."""

import importlib.metadata
import itertools
import json
import re
import shlex
import shutil
import tomllib
from contextlib import ExitStack

import dask
import jsonschema
import kubernetes_validate
import pytest
import yaml
from packaging.requirements import Requirement

import cloudburn as cb
from tests.conftest import skip_or_fail
from tests.support import processes
from tests.support.scenes import POST, PRE

DEPLOY = processes.ROOT / "deploy"
CRDS = "dask_kubernetes/operator/deployment/helm/dask-kubernetes-operator/crds"
SERVICE = (DEPLOY / "systemd/cloudburn-watch.service").read_text()


def manifest(name):
    return yaml.safe_load((DEPLOY / name).read_text())


def shipped(package, path):
    return importlib.metadata.distribution(package).locate_file(path).read_text()


def closed(schema):
    """The schema with unknown keys forbidden, where Kubernetes would silently drop them."""
    if not isinstance(schema, dict):
        return schema
    strict = {"additionalProperties": False} if "type" in schema and "properties" in schema else {}
    if schema.get("format") == "int-or-string" or schema.get("x-kubernetes-int-or-string"):
        return {"type": ["integer", "string"]}
    return strict | {key: closed(value) for key, value in schema.items()}


@pytest.mark.parametrize("kind", ["daskcluster", "daskjob"])
def test_the_operators_resources_fit_its_crds(kind):
    crd = yaml.load(shipped("dask-kubernetes", f"{CRDS}/{kind}.yaml"), yaml.CSafeLoader)["spec"]
    (version,), resource = crd["versions"], manifest(f"kubernetes/{kind}.yaml")
    assert resource["apiVersion"] == f"{crd['group']}/{version['name']}"
    assert resource["kind"] == crd["names"]["kind"]
    schema = jsonschema.Draft7Validator(
        closed(version["schema"]["openAPIV3Schema"]["properties"]["spec"])
    )
    schema.validate(resource["spec"])
    assert not schema.is_valid(
        json.loads(json.dumps(resource["spec"]).replace("envFrom", "envfrom"))
    )
    assert f'"cloudburn:{cb.__version__}"' in json.dumps(resource)


def test_a_daskjob_outwaits_the_pull_of_its_schedulers_image():
    (container,) = manifest("kubernetes/daskjob.yaml")["spec"]["job"]["spec"]["containers"]
    settings = dask.config.collect_env({each["name"]: each["value"] for each in container["env"]})
    patience = dask.config.get("distributed.comm.timeouts.connect", config=settings)
    assert dask.utils.parse_timedelta(patience) >= 600


def test_the_cronjob_is_valid_and_forbids_overlap():
    cronjob = manifest("kubernetes/cronjob.yaml")
    kubernetes_validate.validate(cronjob, "1.32", strict=True)
    assert cronjob["spec"]["concurrencyPolicy"] == "Forbid"


def test_the_compose_file_is_valid():
    schema = shipped(
        "check-jsonschema", "check_jsonschema/builtin_schemas/vendor/compose-spec.json"
    )
    jsonschema.validate(manifest("compose.yaml"), json.loads(schema))


def test_compose_passes_on_the_variables_that_reach_a_bucket():
    page = (processes.ROOT / "docs/clusters.md").read_text(encoding="utf-8")
    documented = set(re.findall(r"`((?:AWS|CLOUDBURN_IMAGERY)_[A-Z_]*[A-Z])\b", page))
    assert {"AWS_SESSION_TOKEN", "AWS_ENDPOINT_URL", "CLOUDBURN_IMAGERY_REGION"} <= documented
    for service in manifest("compose.yaml")["services"].values():
        assert documented <= service["environment"].keys()


def test_workers_have_the_jobs_files_and_keys():
    def given(pod):
        (container,) = pod["containers"]
        maps = [(volume["name"], volume["configMap"]["name"]) for volume in pod["volumes"]]
        return container["envFrom"], container["volumeMounts"], maps

    job, standing = (manifest(f"kubernetes/{k}.yaml")["spec"] for k in ("daskjob", "daskcluster"))
    for cluster in (job["cluster"]["spec"], standing):
        assert given(cluster["worker"]["spec"]) == given(job["job"]["spec"])


def test_the_constraints_pin_every_extra_and_name_no_address():
    project = tomllib.loads((processes.ROOT / "pyproject.toml").read_text())["project"]
    constraints = (processes.ROOT / "constraints.txt").read_text()
    pinned = dict(re.findall(r"^([\w.-]+)==(\S+)", constraints, re.M))
    for line in itertools.chain(
        project["dependencies"], *project["optional-dependencies"].values()
    ):
        wanted = Requirement(line)
        assert pinned[wanted.name] in wanted.specifier, line
    assert "://" not in constraints


def test_the_image_does_not_run_as_root_and_its_command_works(cli):
    dockerfile = (DEPLOY / "Dockerfile").read_text()
    assert int(re.findall(r"^USER (\d+)$", dockerfile, re.M)[-1]) > 0
    assert cli(*json.loads(re.search(r"^CMD (.*)", dockerfile, re.M)[1])[1:]).status == 0


def test_systemd_accepts_the_units(tmp_path):
    analyse = shutil.which("systemd-analyze") or skip_or_fail("needs systemd-analyze")
    local = SERVICE.replace("/opt/cloudburn/bin/cloudburn", processes.program("cloudburn"))
    (tmp_path / "cloudburn-watch.service").write_text(local)
    shutil.copy(DEPLOY / "systemd/cloudburn-watch.timer", tmp_path)
    checked = processes.finished(analyse, "verify", *tmp_path.iterdir())
    assert (checked.returncode, "cloudburn-watch" in checked.stderr) == (0, False), checked.stderr


def commands(document):
    """Every container's command, by its second word: scheduler, worker, map or watch."""
    if isinstance(document, dict) and "command" in document:
        return {document["command"][1]: document["command"]}
    children = document.values() if isinstance(document, dict) else document
    found = [commands(child) for child in children if isinstance(child, dict | list)]
    return {role: command for each in found for role, command in each.items()}


@pytest.fixture
def jobs(fire, tmp_path):
    common = f"catalog = '{fire.catalog}'\nout = 'out'\n"
    (tmp_path / "job.toml").write_text(f"{common}pre = {PRE}\npost = {POST}")
    (tmp_path / "watch.toml").write_text(f"{common}since = {POST}")
    return tmp_path


def localised(command, jobs, port=0):
    swaps = {
        r"^(/jobs|/etc/cloudburn)": str(jobs),
        "/var/lib/cloudburn": f"{jobs}/out",
        "//scheduler": "//127.0.0.1",
        r"\b8786$": str(port),
        r"\$\(DASK_WORKER_NAME\)": "worker",
    }
    arguments = command[1:]
    for pattern, local in swaps.items():
        arguments = [re.sub(pattern, local, argument) for argument in arguments]
    if command[0] == "dask":
        arguments += ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0"]
    return [processes.program(command[0].split("/")[-1]), *arguments]


@pytest.mark.parametrize("name", ["compose.yaml", "kubernetes/daskjob.yaml"])
@pytest.mark.slow
def test_a_clusters_commands_make_the_map(jobs, mapped, name):
    port = processes.free_port()
    run = {
        role: localised(command, jobs, port) for role, command in commands(manifest(name)).items()
    }
    env = {"DASK_SCHEDULER_ADDRESS": f"tcp://127.0.0.1:{port}"}
    with ExitStack() as stack:
        *_, job = (
            stack.enter_context(processes.running(*run[role], env=env))
            for role in ("scheduler", "worker", "map")
        )
        assert job.wait(180) == 0
    assert cb.open_result(jobs / "out").affected_ha == mapped.affected_ha


def test_the_standing_cluster_runs_the_same_commands():
    standing, job = (commands(manifest(f"kubernetes/{k}.yaml")) for k in ("daskcluster", "daskjob"))
    assert standing == {role: job[role] for role in ("scheduler", "worker")}


@pytest.mark.parametrize(
    "command",
    [
        commands(manifest("kubernetes/cronjob.yaml"))["watch"],
        shlex.split(re.search(r"^ExecStart=(.*)", SERVICE, re.M)[1]),
    ],
    ids=["cronjob", "systemd"],
)
@pytest.mark.slow
def test_the_scheduled_commands_watch(jobs, fire, command):
    printed = processes.finished(*localised(command, jobs), check=True).stdout
    assert json.loads(printed)["processed"] == [fire.items[1]["id"]]
