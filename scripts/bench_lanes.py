"""The rows of `scripts/bench lanes`: order and fairness on shared, slow and lossy lines, each beside a control.

A row writes a script for `vast load --script`, whose clients log what they hear, and works its figures out from that log.
"""

import math
import statistics
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

Json = dict[str, Any]
# From and until, in milliseconds after the start.
Window = tuple[float, float]


class Entry(NamedTuple):
    client: str
    event: str
    ms: float
    sent_ms: float


@dataclass
class Log:
    entries: list[Entry]
    # The most that any matcher has taken.
    memory_mib: float

    def of(self, who: str, *events: str) -> list[Entry]:
        """The entries of a client or of a group, in each client's order."""
        return [it for it in self.entries if it.event in events and who in (it.client, it.client.rpartition("-")[0])]

    def clients(self, name: str) -> list[str]:
        return sorted({it.client for it in self.entries if it.client.rpartition("-")[0] == name})


# Plays a script on a new cluster of so many matchers.
Play = Callable[[Json, int], Log]
# Each case of a row, with its figures in words.
Cases = Iterator[tuple[str, str]]

CLEAN: Json = {}
BAD: Json = {"delay": "40ms", "loss": 0.01, "megabits_per_second": 20}
WEST, EAST = [250, 500], [750, 500]
# Chat and motion have settled by then.
START_MS = 500
# Each has a line of its own, so one run gives several samples of a transfer's luck.
PLAYERS = 5


def step(label: str, action: Json, at: float = 0, every: float = 0, count: int = 1) -> Json:
    return {"label": label, "action": action, "at": f"{at:.0f}ms", "every": f"{every:.0f}ms", "count": count}


def group(name: str, *steps: Json, clients: int = 1, at: Sequence[int] = WEST, **rest: Any) -> Json:
    return {"name": name, "clients": clients, "at": at, "steps": steps, **rest}


def script(seconds: float, *groups: Json) -> Json:
    return {"duration": f"{seconds * 1000:.0f}ms", "groups": groups}


def publish(size: int, delivery: str = "reliable") -> Json:
    return {"publish": {"bytes": size, "delivery": delivery}}


def send(to: str, size: int, delivery: str = "reliable") -> Json:
    return {"send": {"to": to, "bytes": size, "delivery": delivery}}


def chatter(network: Json = CLEAN) -> Json:
    """Chats reliably, and moves an object, each 20 times a second."""
    chat, motion = step("chat", publish(60), every=50, count=1000), step("motion", {"put": {"objects": 1}}, every=50, count=1000)
    return group("chatter", chat, motion, network=network)


def spread(values: Sequence[float]) -> str:
    return f"{statistics.median(values):,.0f} ms (worst {max(values):,.0f})" if values else "none"


def silence(entries: list[Entry], window: Window) -> float:
    """The longest time between two entries that reaches into the window."""
    times = [0, *(it.ms for it in entries)]
    pauses = [after - before for before, after in pairwise(times) if after > window[0] and before < window[1]]
    return max([*pauses, window[1] - times[-1]])


def chat(log: Log, windows: dict[str, Window]) -> str:
    """What each client got of the chat that was sent in its window."""
    sent = log.of("chatter", "sent chat")
    owed = sum(start <= it.sent_ms <= end for start, end in windows.values() for it in sent)
    delays = [it.ms - it.sent_ms for who, (start, end) in windows.items() for it in log.of(who, "chat") if start <= it.sent_ms <= end]
    gaps = sum(len(log.of(who, "gap")) for who in windows)
    return f"chat {spread(delays)}, {len(delays):,} of {owed:,} heard, {gaps} gaps"


def motion(log: Log, windows: dict[str, Window]) -> str:
    return f"longest pause of motion {spread([silence(log.of(who, 'motion'), window) for who, window in windows.items()])}"


def downloads(play: Play, line: Json, messages: int, size: int, delivery: str, chatter_line: Json) -> Cases:
    """Players download while they hear a chatter. Those of the control have the same lines and no download."""
    seconds = 15
    listening: Json = {"clients": PLAYERS, "network": line, "types": ["motion"]}
    players = group("player", channels=["chat", "terrain"], awaits=["terrain", messages], **listening)
    source = group("source", step("terrain", publish(size, delivery), at=START_MS, count=messages))
    log = play(script(seconds, chatter(chatter_line), source, players, group("control", channels=["chat"], **listening)), 1)
    arrivals = {who: log.of(who, "terrain") for who in log.clients("player")}
    ends = {who: got[-1].ms for who, got in arrivals.items() if len(got) == messages}
    windows: dict[str, Window] = {who: (START_MS, ends.get(who, seconds * 1000 - 500)) for who in arrivals}
    case = f"{delivery}, chatter's line {'as bad' if chatter_line else 'clean'}"
    took = spread([end - START_MS for end in ends.values()])
    yield case, f"{chat(log, windows)}; {motion(log, windows)}; download {took}, {len(ends)} of {PLAYERS} done"
    windows = dict(zip(log.clients("control"), windows.values()))
    yield "control: no download", f"{chat(log, windows)}; {motion(log, windows)}"


def download(play: Play) -> Cases:
    """1 MB to players at 80 ms round trip, 1% loss and 20 Mbit/s"""
    for delivery in ["reliable", "bulk"]:
        for chatter_line in [CLEAN, BAD]:
            yield from downloads(play, BAD, 1, 1_000_000, delivery, chatter_line)


def burst(play: Play) -> Cases:
    """20 messages of 50 kB to players at 80 ms round trip and 1% loss"""
    yield from downloads(play, {"delay": "40ms", "loss": 0.01}, 20, 50_000, "reliable", CLEAN)


def slow(play: Play) -> Cases:
    """1 MB to players on 2 Mbit/s"""
    for delivery in ["reliable", "bulk"]:
        yield from downloads(play, {"megabits_per_second": 2}, 1, 1_000_000, delivery, CLEAN)


def relay(play: Play) -> Cases:
    """1 MB from one player to another, each at 80 ms round trip"""
    for delivery in ["reliable", "bulk"]:
        losses, pairs, groups = {"lossy": 0.02, "control": 0}, 3, []
        for name, loss in losses.items():
            line = {"delay": "40ms", "loss": loss}
            groups.append(group(name, clients=pairs, network=line, awaits=["file", 1]))
            groups += [group(f"to-{name}{it}", step("file", send(f"{name}-{it}", 1_000_000, delivery)), network=line) for it in range(pairs)]
        log = play(script(20, *groups), 1)
        for name, case in [("lossy", f"{delivery}, 2% loss on each side"), ("control", "control: no loss")]:
            times = [it.ms for it in log.of(name, "file")]
            yield case, f"transfer {spread(times)}, {len(times)} of {pairs} done"


def flooder(log: Log) -> str:
    sent, full, told = (len(log.of("flooder", event)) for event in ["sent flood", "full flood", "rejected"])
    return f"the flooder's queue refused {full} of {sent + full} sends, and it was told of {told} drops"


def victim(play: Play) -> Cases:
    """A player sends 1 MiB ten times a second to a victim on 20 Mbit/s"""
    flood = step("flood", send("victim-0", 1 << 20), at=START_MS, every=100, count=60)
    listeners = [group(name, network={"megabits_per_second": 20}, channels=["chat"]) for name in ["victim", "control"]]
    log = play(script(7.5, chatter(), group("flooder", flood), *listeners), 1)
    window = (START_MS, START_MS + 6000)
    yield "the victim", f"{chat(log, {'victim-0': window})}; {len(log.of('victim', 'flood'))} MiB arrived; {flooder(log)}"
    yield "control: not flooded", chat(log, {"control-0": window})


def among_30(play: Play, steps: list[Json], **listening: Any) -> Cases:
    """30 players hear what one does, while bystanders chat on another channel."""
    for case, seconds, own_steps in [("the bystanders", 4, steps), ("control: the player is idle", 1.5, [])]:
        bystanders = group("bystander", clients=2, channels=["chat"])
        crowd = group("crowd", clients=30, ignores_objects=True, **listening)
        log = play(script(seconds + 1, chatter(), bystanders, crowd, group("flooder", *own_steps)), 1)
        figures = [chat(log, dict.fromkeys(["bystander-0", "bystander-1"], (START_MS, seconds * 1000))), f"matcher {log.memory_mib:.0f} MiB"]
        if own_steps and "channels" in listening:
            figures += [f"{len(log.of('crowd', 'flood'))} MiB arrived", flooder(log)]
        yield case, "; ".join(figures)


def fan_out(play: Play) -> Cases:
    """A player publishes 1 MiB to everywhere ten times a second, among 30"""
    yield from among_30(play, [step("flood", publish(1 << 20), at=START_MS, every=100, count=35)], channels=["flood"])


def objects(play: Play) -> Cases:
    """A player updates 10,000 objects each second, among 30 who watch them"""
    yield from among_30(play, [step("crate", {"put": {"objects": 10_000}}, at=START_MS, every=1000, count=4)], types=["crate"])


def order(play: Play) -> Cases:
    """A put, and then a reliable publication about it, 50 times"""
    for matchers, is_new, is_put_first in [(1, True, True), (1, False, True), (2, True, True), (2, False, True), (1, True, False)]:
        put = step("door", {"change": {"is_new": is_new}}, at=0 if is_put_first else 10, every=20, count=50)
        watcher = group("watcher", at=EAST, channels=["news"], types=["door"], awaits=["news", 50])
        log = play(script(5, group("writer", put, step("news", publish(30), every=20, count=50)), watcher), matchers)
        newest, ahead = -math.inf, 0
        for entry in log.of("watcher", "door", "news"):
            newest = entry.sent_ms if entry.event == "door" else newest
            ahead += entry.event == "news" and newest < entry.sent_ms
        case = f"{'new objects' if is_new else 'changes of state'}, on {matchers} matcher{'s' * (matchers > 1)}"
        yield case if is_put_first else "control: the put comes second", f"{ahead} of {len(log.of('watcher', 'news'))} messages were ahead"


def watch(play: Play) -> Cases:
    """A watch of 10,000 objects"""
    counts, at = {"crate": 10_000, "barrel": 100}, 1500
    groups = [group(f"{kind}-maker", step(kind, {"put": {"objects": count}})) for kind, count in counts.items()]
    groups += [group(kind, step(kind, {"watch": {}}, at=at), awaits=[kind, count]) for kind, count in counts.items()]
    log = play(script(8, *groups), 1)
    for kind, case in [("crate", "the watcher"), ("barrel", "control: 100 objects")]:
        entries = log.of(kind, kind, "watched")
        mark = next((index for index, it in enumerate(entries) if it.event == "watched"), None)
        told = "no `watched`" if mark is None else f"`watched` after {mark:,} enters and {entries[mark].ms - at:,.0f} ms"
        yield case, f"{told}; {len(log.of(kind, kind)):,} entered in all"


def handoffs(play: Play) -> Cases:
    """Unreliable publications 50 times a second, at 40 ms round trip and 2% loss each way on every line"""
    line, seconds, listeners = {"delay": "20ms", "loss": 0.02}, 8, 10
    walk = step("walk", {"move": {"to": [EAST, WEST]}}, at=1000, every=2000, count=3)
    ticks = step("tick", publish(32, "unreliable"), every=20, count=50 * seconds)
    for mover in ["listener", "publisher"]:
        publisher = group("publisher", ticks, *[walk] * (mover == "publisher"), network=line)
        crowd = group("listener", *[walk] * (mover == "listener"), clients=listeners, network=line, channels=["tick"])
        log = play(script(seconds + 0.2, publisher, crowd), 2)
        moments = [(who, it.ms) for who in log.clients("listener") for it in log.of(who if mover == "listener" else mover, "handoff")]
        around, elsewhere = ([silence(log.of(who, "tick"), (ms + shift - 500, ms + shift + 500)) for who, ms in moments] for shift in [0, 1000])
        lost = 1 - len(log.of("listener", "tick")) / (listeners * len(log.of("publisher", "sent tick")))
        yield f"the second around each of {len(log.of(mover, 'handoff'))} handoffs of a {mover}", f"longest silence {spread(around)}; {lost:.1%} lost in all"
        yield "control: the second after that", f"longest silence {spread(elsewhere)}"


ROWS: dict[str, Callable[[Play], Cases]] = {
    row.__name__.replace("_", "-"): row for row in [download, order, burst, slow, relay, victim, fan_out, objects, watch, handoffs]
}
