"""Starts each deployment with the commands, variables and files that its own definition gives."""

import json
import os
import shlex
import shutil
import subprocess
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import yaml
from hosts import Host, Network, run, wait_until

DEPLOY = Path(__file__).resolve().parent.parent
ADMIN_TOKEN = "only-for-this-check"
Spec = dict[str, Any]


@dataclass
class Server:
    host: Host
    process: subprocess.Popen[str]
    is_entry: bool
    # URLs that must answer, as seen from `host`. The first has the port of the metrics.
    probes: list[str]
    grace_seconds: int


@dataclass
class Deployment:
    # What goes into tickets.
    entries: list[str]
    # How many matchers should be in each state.
    states: dict[str, int]
    servers: list[Server] = field(default_factory=list)
    token: str | None = None


def compose(network: Network, cluster: Path) -> Deployment:
    host = network.add("play.example.com")
    project = network.folder / "project"
    shutil.copytree(cluster, project / "cluster")
    (project / "cluster/state").mkdir()
    shutil.copy(DEPLOY / "compose.yaml", project)
    variables = {"PATH": os.environ["PATH"], "PUBLIC_HOST": "play.example.com", "KEYS_OWNER": "1"}
    resolved = yaml.safe_load(run("docker-compose", "config", cwd=project, env=variables))

    deployment = Deployment(["play.example.com:4433"], {"active": 4, "spare": 2})
    services = {name: spec for name, spec in resolved["services"].items() if spec["image"] == "vast"}
    for volume in {volume for service in services.values() for volume in service["volumes"]}:
        source, target, _ = volume.split(":")
        host.copy(Path(source), target)
    for name, service in services.items():
        process = host.start(["vast", *shlex.split(service["command"])], service["environment"])
        probes = service["healthcheck"]["test"][-1:]
        grace = int(service["stop_grace_period"].removesuffix("s"))
        deployment.servers.append(Server(host, process, name == "entry", probes, grace))
    return deployment


def assignments(text: str) -> dict[str, str]:
    return dict(line.split("=", 1) for line in text.splitlines() if "=" in line and line[0] != "#")


def systemd(network: Network, cluster: Path) -> Deployment:
    names = ["entry-1.example.com", "entry-2.example.com"]
    deployment = Deployment([f"{name}:4433" for name in names], {"active": 4})
    units = [("vast-entry", "4480"), ("vast-matcher@", "4434"), ("vast-matcher@", "4435")]
    for name, host in [(name, network.add(name)) for name in names]:
        host.copy(cluster / "vast.toml", "/etc/vast/vast.toml")
        host.copy(cluster / "keys", "/etc/vast/keys")
        variables = (DEPLOY / "systemd/vast.env").read_text()
        env = assignments(variables.replace("this-machine.example.com", name))
        for unit, port in units:
            keys = assignments((DEPLOY / f"systemd/{unit}.service").read_text().replace("%i", port))
            process = host.start(shlex.split(keys["ExecStart"]), env)
            probes = [f"http://127.0.0.1:{port}/readyz"]
            grace = int(keys.get("TimeoutStopSec", 90))
            deployment.servers.append(Server(host, process, unit == "vast-entry", probes, grace))
    return deployment


class NodeApi:
    """Stands in for the one request that pods make of Kubernetes."""

    def __init__(self, network: Network) -> None:
        self.host = network.add("kubernetes")
        self.variables = {"KUBERNETES_SERVICE_HOST": "kubernetes", "KUBERNETES_SERVICE_PORT": "6443"}
        self.certificate = self.host.root / "ca.crt"
        key = "-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout key"
        self.host.run(f"openssl req -x509 {key} -subj /CN=kubernetes -out ca.crt".split())
        self.host.start("openssl s_server -WWW -accept 6443 -cert ca.crt -key key".split(), {})
        wait_until("the stand-in listens", lambda: ":6443" in self.host.run(["ss", "-ltn"]))

    def describe(self, name: str, address: str) -> None:
        # Nothing has the internal address, so a matcher that advertised it would be out of reach.
        addresses = {"InternalIP": "192.0.2.254", "ExternalIP": address}
        listed = [{"type": kind, "address": value} for kind, value in addresses.items()]
        file = self.host.root / "api/v1/nodes" / name
        self.host.write(str(file), json.dumps({"status": {"addresses": listed}}))


def kubernetes(network: Network, cluster: Path) -> Deployment:
    files = sorted((DEPLOY / "kubernetes").glob("*.yaml"))
    objects = [item for file in files for item in yaml.safe_load_all(file.read_text())]
    config = next(item["data"] for item in objects if item["kind"] == "ConfigMap")
    api = NodeApi(network)
    deployment = Deployment([], {"active": 3, "spare": 1}, token=ADMIN_TOKEN)
    for workload in (item for item in objects if item["kind"] in ("StatefulSet", "Deployment")):
        pod = workload["spec"]["template"]["spec"]
        service = workload["spec"].get("serviceName")
        for replica in range(workload["spec"].get("replicas", 1)):
            name = f"{workload['metadata']['name']}-{replica}"
            host = network.add(f"{name}.{service}" if service else name)
            api.describe(name, host.address)
            mount_volumes(host, pod, config, cluster, api)
            deployment.servers.append(start_pod(host, pod, name, api))
            deployment.entries += [f"{host.address}:4433"] if service else []
    return deployment


def mount_volumes(host: Host, pod: Spec, config: dict[str, str], cluster: Path, api: NodeApi) -> None:
    volumes = {volume["name"]: volume for volume in pod["volumes"]}
    for container in pod.get("initContainers", []) + pod["containers"]:
        for mount in container["volumeMounts"]:
            volume, path = volumes[mount["name"]], mount["mountPath"]
            Path(host.localise(path)).mkdir(parents=True, exist_ok=True)
            if "configMap" in volume:
                for name, text in config.items():
                    host.write(f"{path}/{name}", text)
            elif "secret" in volume:
                host.copy(cluster / "keys", path)
            elif "projected" in volume:
                host.write(f"{path}/token", "unchecked")
                host.copy(api.certificate, f"{path}/ca.crt")


def start_pod(host: Host, pod: Spec, node: str, api: NodeApi) -> Server:
    def launch(container: Spec) -> tuple[list[str], dict[str, str]]:
        words = container.get("command", ["vast"]) + container["args"]
        env = dict(api.variables)
        for variable in container.get("env", []):
            value = ADMIN_TOKEN if "secretKeyRef" in variable["valueFrom"] else node
            env[variable["name"]] = value
            words = [word.replace(f"$({variable['name']})", value) for word in words]
        return words, env

    for container in pod.get("initContainers", []):
        host.run(*launch(container))
    [container] = pod["containers"]
    ports = {port["name"]: port["containerPort"] for port in container["ports"]}
    gets = [container[probe]["httpGet"] for probe in ("readinessProbe", "livenessProbe")]
    probes = [f"http://{host.address}:{ports[get['port']]}{get['path']}" for get in gets]
    grace = pod.get("terminationGracePeriodSeconds", 30)
    return Server(host, host.start(*launch(container)), container["name"] == "entry", probes, grace)
