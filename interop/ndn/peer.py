"""A consumer and a producer on python-ndn, written from docs/ndn.md."""

import asyncio
import hashlib
import random
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from ndn import appv2, security, types
from ndn.client_conf import default_face
from ndn.encoding import Component, Name, Signer
from ndn.transport.nfd_registerer import NfdRegister

BASE = "/com/example/default"
SEGMENT_BYTES = 4000


@dataclass
class Answer:
    suffix: list[str]
    """The components of the Data's name that follow the Interest's."""
    content: bytes
    meta: Any
    signature: Any


class Stamped(Signer):  # type: ignore[misc]
    """Adds the time and the nonce that python-ndn's key signers leave out of an Interest."""

    def __init__(self, signer: Signer) -> None:
        self._signer = signer
        self._time = int(time.time() * 1000)
        self._nonce = random.getrandbits(63)

    def write_signature_info(self, signature_info: Any) -> None:
        self._signer.write_signature_info(signature_info)
        signature_info.signature_time = self._time
        signature_info.signature_nonce = self._nonce

    def get_signature_value_size(self) -> int:
        return int(self._signer.get_signature_value_size())

    def write_signature_value(self, wire: Any, contents: Any) -> int:
        return int(self._signer.write_signature_value(wire, contents))


def octant(x: float, y: float, level: int) -> str:
    """The digits of the default octree's octant around a point at height 0."""
    cells = [int((coordinate + 32768) // 64) for coordinate in (x, y, 0)]
    bits = ([cell >> bit & 1 for cell in cells] for bit in range(9, 9 - level, -1))
    return "/".join(str(4 * bx + 2 * by + bz) for bx, by, bz in bits)


def listing(names: list[str]) -> bytes:
    return "".join(f"{name}\n" for name in sorted(names)).encode()


def digest(names: list[str]) -> str:
    return hashlib.sha256(listing(names)).hexdigest()[:16]


async def check_digest(name: Any, signature: Any, _context: Any) -> Any:
    is_good = await security.sha256_digest_checker(name, signature)
    return types.ValidResult.PASS if is_good else types.ValidResult.FAIL


class Peer:
    def __init__(self, uri: str, signer: Signer | None = None) -> None:
        self._app = appv2.NDNApp(face=default_face(uri), registerer=NfdRegister())
        self._signer = signer or security.DigestSha256Signer()
        self._versions: dict[str, tuple[int, bytes]] = {}
        self._held: dict[str, list[Callable[[], None]]] = {}
        self.interactions: asyncio.Queue[tuple[str, bytes]] = asyncio.Queue()

    async def connect(self) -> "Peer":
        connected = asyncio.Event()

        async def announce() -> None:
            connected.set()

        self._loop = asyncio.create_task(self._app.main_loop(announce()))
        await connected.wait()
        return self

    async def close(self) -> None:
        self._app.shutdown()
        await self._loop

    async def ask_once(self, path: str, **options: Any) -> Answer:
        name = Name.from_str(f"{BASE}/{path}")
        options = {"can_be_prefix": True, "must_be_fresh": True, "lifetime": 1000} | options
        full, content, context = await self._app.express(name, check_digest, **options)
        suffix = [Component.to_str(part) for part in full[len(name) :]]
        return Answer(suffix, bytes(content or b""), context["meta_info"], context["sig_ptrs"])

    async def ask(self, path: str, **options: Any) -> Answer:
        """Asks until there is an answer."""
        while True:
            try:
                return await self.ask_once(path, **options)
            except types.InterestTimeout:
                pass
            except types.InterestNack:
                await asyncio.sleep(0.1)

    async def ask_whole(self, path: str) -> bytes:
        first = await self.ask(path)
        last = Component.to_number(first.meta.final_block_id)
        stem = f"{path}/{first.suffix[0]}"
        rest = (self.ask(f"{stem}/seg={n}", can_be_prefix=False) for n in range(1, last + 1))
        return first.content + b"".join(part.content for part in await asyncio.gather(*rest))

    async def interact(self, path: str, payload: bytes, signer: Signer) -> Answer:
        return await self.ask(path, app_param=payload, signer=signer, can_be_prefix=False)

    async def register(self, path: str, handler: Any) -> None:
        self._app.attach_handler(f"{BASE}/{path}", handler, check_digest)
        while not await self._app.register(f"{BASE}/{path}"):
            pass

    async def produce(self, owner: str) -> None:
        """Answers for the objects that `put` makes."""
        await self.register(owner, self._serve)

    async def be_discovered(self) -> None:
        def reply_to(name: Any, _parameters: Any, reply: Any, _context: Any) -> None:
            if not Component.to_str(name[-1]).endswith(digest(list(self._versions))):
                reply(self._data(name, listing(list(self._versions))))

        await self.register("discovery", reply_to)

    def put(self, name: str, content: bytes) -> None:
        self._versions[name] = (self._versions.get(name, (-1, b""))[0] + 1, content)
        for retry in self._held.pop(name, []):
            retry()

    def _data(self, name: Any, content: bytes, **meta: Any) -> Any:
        return self._app.make_data(name, content, self._signer, freshness_period=20, **meta)

    def _serve(self, name: Any, parameters: Any, reply: Any, context: Any) -> None:
        words = [Component.to_str(part) for part in name[len(Name.from_str(BASE)) :]]
        if "interact" in words:
            self.interactions.put_nowait(("/".join(words[:-1]), bytes(parameters)))
            reply(self._data(name, b"done"))
            return
        if "sync" not in words:
            return
        verb = words.index("sync")
        key, floor = "/".join(words[:verb]), int(words[verb + 1])
        version, content = self._versions.get(key, (-1, b""))
        if version < floor:
            if time.time() * 1000 < context["deadline"]:
                held = self._held.setdefault(key, [])
                held.append(lambda: self._serve(name, parameters, reply, context))
            return
        # NDNShooter appends a timestamp.
        stem = [*name, Component.from_str(str(version + 1)), Component.from_str("1555000000")]
        if len(content) <= SEGMENT_BYTES:
            reply(self._data(stem, content))
            return
        is_later = words[-1].startswith("seg=")
        number = Component.to_number(name[-1]) if is_later else 0
        last = Component.from_segment((len(content) - 1) // SEGMENT_BYTES)
        part = content[number * SEGMENT_BYTES :][:SEGMENT_BYTES]
        full = name if is_later else [*stem, Component.from_segment(0)]
        reply(self._data(full, part, final_block_id=last))
