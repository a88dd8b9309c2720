"""Child processes that speak JSON lines."""

import asyncio
import json
import os
from typing import Any

Json = dict[str, Any]


class Process:
    """Keeps what a child has printed until someone expects it."""

    def __init__(self, child: asyncio.subprocess.Process) -> None:
        self._child = child
        self._lines = 0
        self.unread: list[Json] = []

    async def expect(self, **fields: object) -> Json:
        """The first line, so far or to come, that has these fields."""
        assert self._child.stdout
        while True:
            for line in self.unread:
                if fields.items() <= line.items():
                    self.unread.remove(line)
                    return line
            text = await self._child.stdout.readline()
            assert text, f"the process ended before it printed {fields}"
            self.unread.append(json.loads(text))

    async def perform(self, **operation: object) -> Json:
        """Gives `vast client` one operation, and checks that it succeeded."""
        assert self._child.stdin
        self._lines += 1
        self._child.stdin.write(json.dumps(operation).encode() + b"\n")
        answer = await self.expect(line=self._lines)
        assert answer["event"] == "ok", answer
        return answer

    async def stop(self) -> int:
        """Asks it to end, and returns its exit status."""
        if self._child.returncode is None:
            self._child.terminate()
        return await self._child.wait()


class Processes:
    """Starts children, and stops them in reverse order."""

    def __init__(self) -> None:
        self._started: list[Process] = []

    async def start(self, *command: str) -> tuple[Process, Json]:
        """Returns once the child has printed its `ready` line."""
        pipe = asyncio.subprocess.PIPE
        environment = os.environ | {"VAST_LOG": "error"}
        child = await asyncio.create_subprocess_exec(
            *command, stdin=pipe, stdout=pipe, env=environment, limit=1 << 22
        )
        process = Process(child)
        self._started.append(process)
        return process, await process.expect(event="ready")

    async def stop(self) -> None:
        while self._started:
            await self._started.pop().stop()
