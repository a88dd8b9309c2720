"""Runs each deployment across network namespaces, and checks the monitoring files against it.

Start it with scripts/check-deploy, which gives it its tools and namespaces of its own.
"""

import json
import re
import shutil
import sys
import tempfile
from collections import Counter
from pathlib import Path
from urllib.parse import urljoin

import yaml
from deployments import DEPLOY, Deployment, Server, compose, kubernetes, systemd
from hosts import Host, Network, run, wait_until

METRIC = re.compile(r"\bvast_[a-z_]+\b(?![*_])")


def await_cluster(deployment: Deployment) -> None:
    for server in deployment.servers:
        for probe in server.probes:
            wait_until(f"{probe} answers", lambda: server.host.get(probe) is not None)

    def states(entry: Server) -> Counter[str]:
        status = entry.host.get(urljoin(entry.probes[0], "/api/status"), deployment.token)
        return Counter(matcher["state"] for matcher in json.loads(status or "{}").get("matchers", []))

    for entry in (server for server in deployment.servers if server.is_entry):
        wait_until(f"the matchers are {deployment.states}", lambda: states(entry) == deployment.states)


def mint(prefix: str, cluster: Path) -> str:
    """A ticket for any name, from the login backend that the manual shows."""
    [backend] = re.findall(r"```python\n(.*?)```", (DEPLOY.parent / "docs/security.md").read_text(), re.DOTALL)
    return run(sys.executable, "-c", f"{backend}\nPREFIX = {prefix!r}\nprint(ticket('*'))", cwd=cluster).strip()


def play_through_a_drain(deployment: Deployment, player: Host, ticket: str) -> None:
    """A listener hears each corner of the world, before and after a matcher's process stops."""
    client = ["vast", "client", "--ticket", ticket, "--name"]
    listener = player.start([*client, "listener"], {}, "listener.log")
    subscribe = {"op": "subscribe", "id": "all", "channel": "chat", "area": "everywhere"}
    print(json.dumps(subscribe), file=listener.stdin, flush=True)
    heard = (player.root / "listener.log").read_text
    wait_until("the listener has subscribed", lambda: '"ok"' in heard())

    def speak(when: str) -> None:
        for x, y in [(0, 0), (0, 1000), (1000, 0), (1000, 1000), (500, 500)]:
            text = f"{when}-{x}-{y}"
            publish = {"op": "publish", "channel": "chat", "area": {"point": [x, y]}, "text": text}
            player.run([*client, text, "--at", f"{x},{y}"], stdin=json.dumps(publish) + "\n")
            wait_until(f"the listener has heard {text}", lambda: text in heard())

    speak("before")
    stopping = next(server for server in deployment.servers if not server.is_entry)
    stopping.process.terminate()
    if stopping.process.wait(stopping.grace_seconds) != 0:
        raise SystemExit("a matcher did not exit cleanly on SIGTERM")
    speak("after")
    if '"gap"' in heard():
        raise SystemExit("the drain caused a gap")


def scrape(deployment: Deployment) -> set[str]:
    """The names of the metrics that the servers export."""
    names = set()
    for server in deployment.servers:
        text = server.host.get(urljoin(server.probes[0], "/metrics"), deployment.token)
        if not text:
            raise SystemExit(f"no metrics beside {server.probes[0]}")
        run("promtool", "check", "metrics", input=text)
        # A histogram's own name is only in its TYPE line.
        names.update(re.findall(r"^(?:# TYPE )?(vast_\w+)", text, re.MULTILINE))
    return names


def check_monitoring(exported: set[str], folder: Path) -> None:
    files = [*DEPLOY.glob("monitoring/**/*.*"), *DEPLOY.glob("kubernetes/*")]
    for file in [*files, DEPLOY.parent / "docs/operations.md"]:
        if unknown := set(METRIC.findall(file.read_text())) - exported:
            raise SystemExit(f"{file} names metrics that no server exports: {sorted(unknown)}")

    # promtool parses queries only as rules.
    panels = json.loads((DEPLOY / "monitoring/grafana/vast.json").read_text())["panels"]
    queries = [target["expr"] for panel in panels for target in panel["targets"]]
    rules = [
        {"record": f"query_{number}", "expr": query.replace("$__rate_interval", "1m")}
        for number, query in enumerate(queries)
    ]
    (folder / "queries.yml").write_text(yaml.safe_dump({"groups": [{"name": "all", "rules": rules}]}))
    run("promtool", "check", "rules", folder / "queries.yml")
    print(f"ok: {len(queries)} Grafana queries parse, and every metric named is exported")


def main(vast: Path, folder: Path) -> None:
    folder.chmod(0o755)
    binaries, cluster = folder / "bin", folder / "cluster"
    binaries.mkdir()
    shutil.copy(vast, binaries / "vast")
    shutil.copy(DEPLOY / "vast-node-address", binaries)
    run(vast, "init", cluster)

    exported = set()
    for start in (compose, systemd, kubernetes):
        (folder / start.__name__).mkdir()
        with Network(folder / start.__name__, binaries) as network:
            deployment = start(network, cluster)
            await_cluster(deployment)
            exported |= scrape(deployment)
            settings = ["--config", cluster / "vast.toml", "--entry", *deployment.entries]
            ticket = mint(run(vast, "keys", "prefix", *settings).strip(), cluster)
            play_through_a_drain(deployment, network.add("player"), ticket)
        print(f"ok: {start.__name__} serves a player on another host, through a drain")
    check_monitoring(exported, folder)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        main(Path(sys.argv[1]), Path(temporary))
