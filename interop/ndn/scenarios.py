"""`vast ndn` against python-ndn and an NDNts forwarder: `scenarios.py VAST [SCENARIO...]`."""

import asyncio
import base64
import contextlib
import struct
import sys
import tempfile
import time
from collections.abc import Awaitable, Callable
from pathlib import Path

from Cryptodome.PublicKey import ECC
from ndn import security, types
from ndn.encoding import ContentType
from ndn.security.validator.known_key_validator import verify_ecdsa, verify_ed25519

from peer import Peer, Stamped, digest, listing, octant
from processes import Process, Processes

PATIENCE_SECONDS = 120
FORWARDER = str(Path(__file__).with_name("forwarder.js"))


class Stage:
    """A cluster of its own for one scenario, with ann playing in it over QUIC."""

    def __init__(self, vast: str, folder: Path) -> None:
        self.vast, self.folder, self.processes = vast, folder, Processes()
        self._peers: list[Peer] = []

    async def open(self) -> None:
        free = "127.0.0.1:0"
        dev = ["dev", "--json", "--matchers", "2", "--listen", free, "--admin", free]
        self.ticket: str = (await self.processes.start(self.vast, *dev))[1]["ticket"]
        client = ["client", "--ticket", self.ticket, "--name", "ann"]
        self.ann, _ = await self.processes.start(self.vast, *client)
        await self.ann.perform(op="watch", id="w", area={"circle": {"at": [0, 0], "radius": 100}})
        await self.ann.perform(op="put", object="status", at=[10, 20], text="v0")

    async def gateway(self, *flags: str) -> tuple[Process, str]:
        command = ["ndn", "--json", "--ticket", self.ticket, "--prefix", "/com/example", *flags]
        process, ready = await self.processes.start(self.vast, *command)
        return process, ready["listen"]

    async def forwarder(self) -> tuple[Process, str, str]:
        """Also returns its Unix and TCP addresses. The first is the same each time."""
        path = self.folder / "forwarder.sock"
        process, ready = await self.processes.start("node", FORWARDER, str(path))
        return process, f"unix://{path}", f"tcp://127.0.0.1:{ready['port']}"

    async def peer(self, uri: str, signer: object = None) -> Peer:
        self._peers.append(await Peer(uri, signer).connect())
        return self._peers[-1]

    async def dismiss_peers(self) -> None:
        while self._peers:
            await self._peers.pop().close()

    async def close(self) -> None:
        await self.dismiss_peers()
        await self.processes.stop()


async def consume(stage: Stage, peer: Peer) -> None:
    first = await peer.ask("ann/status/sync/0")
    assert (first.suffix, first.content, first.meta.freshness_period) == (["1"], b"v0", 20)
    held = asyncio.create_task(peer.ask("ann/status/sync/3"))
    for text in ["v1", "v2", "v3"]:
        assert not held.done()
        await stage.ann.perform(op="put", object="status", at=[10, 20], text=text)
        await stage.ann.perform(op="flush")
    assert ((await held).suffix, (await held).content) == (["4"], b"v3")
    assert (await peer.ask("ann/status/sync/1")).suffix == ["4"]

    large = bytes(n % 251 for n in range(50_000))
    encoded = base64.b64encode(large).decode()
    await stage.ann.perform(op="put", object="blocks/7", at=[-700, 90], base64=encoded)
    assert await peer.ask_whole("ann/blocks/7/sync/0") == large

    for x, y, level, names in [(10, 20, 10, ["ann/status"]), (-700, 90, 3, ["ann/blocks/7"])]:
        path, known = f"discovery/{octant(x, y, level)}", list[str]()
        while known != names:
            known = (await peer.ask(f"{path}/{digest(known)}")).content.decode().split()
        with contextlib.suppress(types.InterestTimeout):
            answer = await peer.ask_once(f"{path}/{digest(names)}", lifetime=300)
            raise AssertionError(f"an equal digest got the answer {answer}")
    assert (await peer.ask(f"discovery/{octant(10, 20, 10)}/0")).content == listing(["ann/status"])


async def attack(stage: Stage, peer: Peer) -> None:
    signer = Stamped(security.DigestSha256Signer())
    for _ in range(2):
        answer = await peer.interact("ann/blocks/interact/7/attack", b"once", signer)
        assert answer.meta.content_type != ContentType.NACK, answer
    await peer.interact("ann/blocks/interact/7/attack", b"last", Stamped(signer))
    for text in ["once", "last"]:
        heard = await stage.ann.expect(event="interaction")
        assert (heard["object"], heard["command"], heard["text"]) == (
            "ann/blocks/7",
            "attack",
            text,
        )


async def produce(stage: Stage, peer: Peer) -> None:
    peer.put("bob/npc/1", b"1,2,3")
    await peer.produce("bob")
    await peer.be_discovered()
    assert (await stage.ann.expect(event="enter", object="bob/npc/1"))["at"] == [1, 2, 3]
    peer.put("bob/npc/1", b"4,5,6" + b" " * 20_000)
    update = await stage.ann.expect(event="update", object="bob/npc/1")
    assert (update["at"], len(update["text"])) == ([4, 5, 6], 20_005)
    await stage.ann.perform(op="interact", object="bob/npc/1", command="greet", text="hi")
    assert await peer.interactions.get() == ("bob/npc/interact/1/greet", b"hi")
    assert peer.interactions.empty()
    peer.put("bob/npc/1", b"4000,5,6")
    await stage.ann.expect(event="leave", object="bob/npc/1")


async def produce_listed(stage: Stage, peer: Peer) -> None:
    body = b"\x0d" + struct.pack("<f", 7.5) + b"\x15" + struct.pack("<f", -8)
    peer.put("old/status", b"\x0a" + bytes([len(body)]) + body)
    await peer.produce("old")
    assert (await stage.ann.expect(event="enter", object="old/status"))["at"] == [7.5, -8, 0]


async def play(stage: Stage, uri: str) -> None:
    await consume(stage, await stage.peer(uri))
    await attack(stage, await stage.peer(uri))
    await produce(stage, await stage.peer(uri))
    await produce_listed(stage, await stage.peer(uri))


async def directly_over_tcp(stage: Stage) -> None:
    flags = ["--listen", "tcp://127.0.0.1:0", "--trust", "any", "--import", "old/status"]
    gateway, uri = await stage.gateway(*flags)
    await play(stage, uri)
    assert await gateway.stop() == 0
    await stage.ann.expect(event="leave", object="old/status")


async def directly_over_unix_and_read_only(stage: Stage) -> None:
    _, uri = await stage.gateway("--listen", f"unix://{stage.folder}/gateway.sock")
    peer = await stage.peer(uri)
    await consume(stage, peer)
    answer = await peer.interact("ann/status/interact/hit", b"", security.DigestSha256Signer())
    assert answer.meta.content_type == ContentType.NACK and answer.content.startswith(b"forbidden")


async def through_a_forwarder_that_restarts(stage: Stage) -> None:
    forwarder, unix, tcp = await stage.forwarder()
    await stage.gateway("--forwarder", unix, "--trust", "any", "--import", "old/status")
    await play(stage, tcp)

    await stage.dismiss_peers()
    await forwarder.stop()
    await stage.ann.perform(op="put", object="status", at=[10, 20], text="meanwhile")
    _, _, tcp = await stage.forwarder()
    peer = await stage.peer(tcp)
    assert (await peer.ask("ann/status/sync/4")).content == b"meanwhile"
    peer.put("cat/status", b"9,9,9")
    await peer.produce("cat")
    await peer.be_discovered()
    await stage.ann.expect(event="enter", object="cat/status")


async def with_keys(stage: Stage, ours: str, theirs: str) -> None:
    gateway_key, bob_key = ECC.generate(curve=ours), ECC.generate(curve=theirs)
    key_file, trust_file = stage.folder / "gateway.pem", stage.folder / "trust.toml"
    key_file.write_text(gateway_key.export_key(format="PEM"))
    public = bob_key.public_key().export_key(format="PEM")
    entry = f"[[key]]\nowner = 'bob'\nname = '/bob/KEY/1'\npublic = '''{public}'''"
    trust_file.write_text(f"version = 1\n{entry}\n")
    _, _, tcp = await stage.forwarder()
    flags = ["--key", str(key_file), "--trust", str(trust_file), "--stats", "100ms"]
    gateway, _ = await stage.gateway("--forwarder", tcp, *flags)

    make = security.Sha256WithEcdsaSigner if theirs == "p256" else security.Ed25519Signer
    signer = make("/bob/KEY/1", bob_key.export_key(format="DER"))
    peer = await stage.peer(tcp, signer)
    verify = verify_ecdsa if ours == "p256" else verify_ed25519
    assert verify(gateway_key.public_key(), (await peer.ask("ann/status/sync/0")).signature)

    for owner in ["cat", "bob"]:
        peer.put(f"{owner}/status", b"1,1,1")
        await peer.produce(owner)
    await peer.be_discovered()
    await stage.ann.expect(event="enter", object="bob/status")
    while (counters := await gateway.expect(event="stats"))["untrusted"] == 0:
        pass
    assert counters["malformed"] == 0

    unsigned = Stamped(security.DigestSha256Signer())
    refusal = await peer.interact("ann/status/interact/hit", b"unsigned", unsigned)
    assert refusal.content.startswith(b"forbidden")
    await peer.interact("ann/status/interact/hit", b"signed", Stamped(signer))
    heard = await stage.ann.expect(event="interaction")
    assert (heard["from"], heard["text"]) == ("bob", "signed")
    assert all(line.get("object") != "cat/status" for line in stage.ann.unread)


SCENARIOS: dict[str, Callable[[Stage], Awaitable[None]]] = {
    "tcp": directly_over_tcp,
    "unix": directly_over_unix_and_read_only,
    "forwarder": through_a_forwarder_that_restarts,
    "ed25519": lambda stage: with_keys(stage, "ed25519", "p256"),
    "ecdsa": lambda stage: with_keys(stage, "p256", "ed25519"),
}


async def main(vast: str, names: list[str]) -> None:
    for name in names or SCENARIOS:
        if name not in SCENARIOS:
            sys.exit(f"the scenarios are {', '.join(SCENARIOS)}")
        with tempfile.TemporaryDirectory() as folder:
            stage, started = Stage(vast, Path(folder)), time.monotonic()
            try:
                async with asyncio.timeout(PATIENCE_SECONDS):
                    await stage.open()
                    await SCENARIOS[name](stage)
            finally:
                await stage.close()
        print(f"ok {name} ({time.monotonic() - started:.1f} s)", flush=True)


if __name__ == "__main__":
    asyncio.run(main(sys.argv[1], sys.argv[2:]))
