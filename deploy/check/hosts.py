"""Machines on one switch, as network namespaces, and the processes on them."""

import shutil
import subprocess
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

USER = 65532
PATIENCE_SECONDS = 60


def run(*command: str | Path, **options: object) -> str:
    """The output of a command that must succeed."""
    done = subprocess.run(command, capture_output=True, text=True, timeout=120, **options)
    if done.returncode != 0:
        raise SystemExit(f"{' '.join(map(str, command))} failed:\n{done.stdout}{done.stderr}")
    return done.stdout


def wait_until(what: str, holds: Callable[[], bool]) -> None:
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not holds():
        if time.monotonic() > deadline:
            raise SystemExit(f"waited {PATIENCE_SECONDS} s in vain until {what}")
        time.sleep(0.1)


@dataclass
class Host:
    """A network namespace, with a folder that stands for its /etc/vast, /run/vast and /var/lib/vast."""

    name: str
    address: str
    root: Path
    binaries: Path
    processes: list[subprocess.Popen[str]] = field(default_factory=list)

    def localise(self, text: str) -> str:
        for folder in ("/etc/vast", "/run/vast", "/var/lib/vast"):
            text = text.replace(folder, f"{self.root}{folder}")
        return text.replace("/usr/local/bin", str(self.binaries))

    def write(self, path: str, text: str) -> None:
        file = Path(self.localise(path))
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_text(self.localise(text))

    def copy(self, source: Path, path: str) -> None:
        target = Path(self.localise(path))
        target.parent.mkdir(parents=True, exist_ok=True)
        if source.is_dir():
            shutil.copytree(source, target, dirs_exist_ok=True)
        else:
            shutil.copy(source, target)

    def command(self, words: list[str], env: dict[str, str]) -> list[str]:
        """`words` on this host, without privileges and with no variables but `env`."""
        run("chown", "-R", str(USER), self.root)
        drop = ["setpriv", f"--reuid={USER}", f"--regid={USER}", "--clear-groups", "--pdeathsig=KILL"]
        variables = [f"{name}={self.localise(value)}" for name, value in env.items()]
        clean = ["env", "-i", f"PATH={self.binaries}:/usr/bin:/bin", *variables]
        return ["ip", "netns", "exec", self.name, *drop, *clean, *map(self.localise, words)]

    def run(self, words: list[str], env: dict[str, str] | None = None, stdin: str = "") -> str:
        return run(*self.command(words, env or {}), input=stdin, cwd=self.root)

    def start(self, words: list[str], env: dict[str, str], output: str = "log") -> subprocess.Popen[str]:
        with open(self.root / output, "a") as log:
            process = subprocess.Popen(
                self.command(words, env),
                stdin=subprocess.PIPE,
                stdout=log,
                stderr=log,
                text=True,
                cwd=self.root,
            )
        self.processes.append(process)
        return process

    def get(self, url: str, token: str | None = None) -> str | None:
        """The body, or None unless the answer is a success."""
        header = ["--header", f"Authorization: Bearer {token}"] if token else []
        curl = self.command(["curl", "--fail", "--silent", "--max-time", "5", *header, url], {})
        done = subprocess.run(curl, capture_output=True, text=True)
        return done.stdout if done.returncode == 0 else None


class Network:
    """Needs mount and network namespaces of its own, so that it leaves nothing behind."""

    def __init__(self, folder: Path, binaries: Path) -> None:
        self.folder, self.binaries = folder, binaries
        self.hosts: list[Host] = []
        self.names = folder / "hosts"
        self.names.write_text("127.0.0.1 localhost\n")

    def __enter__(self) -> "Network":
        run("mount", "--bind", self.names, "/etc/hosts")
        run("ip", "link", "add", "switch", "up", "type", "bridge")
        return self

    def add(self, *names: str) -> Host:
        """A new host, which all know by these names."""
        number = len(self.hosts) + 1
        name = f"{self.folder.name}-{number}"
        host = Host(name, f"192.0.2.{number}", self.folder / names[0], self.binaries)
        host.root.mkdir()
        run("ip", "netns", "add", name)
        self.hosts.append(host)
        peer = ["peer", "name", "eth0", "netns", name]
        run("ip", "link", "add", f"port{number}", "up", "master", "switch", "type", "veth", *peer)
        run("ip", "-n", name, "address", "add", f"{host.address}/24", "dev", "eth0")
        for device in ("lo", "eth0"):
            run("ip", "-n", name, "link", "set", device, "up")
        with open(self.names, "a") as file:
            print(host.address, *names, file=file)
        return host

    def __exit__(self, failure: type | None, *_: object) -> None:
        for number, host in enumerate(self.hosts, 1):
            for process in host.processes:
                process.kill()
                process.wait()
            for log in host.root.glob("*log") if failure else []:
                print(f"--- {log}\n{log.read_text()[-3000:]}")
            run("ip", "link", "delete", f"port{number}")
            run("ip", "netns", "delete", host.name)
        run("ip", "link", "delete", "switch")
        run("umount", "/etc/hosts")
