"""The admin process's end of the channel that admin_process.py describes."""

import asyncio
import itertools
import json
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from fastapi import HTTPException

_TIMEOUT = 5.0
_AT_ONCE = 2  # so that a health check or an action never queues behind many questions


class Channel:
    def __init__(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self.setup: dict[str, Any] = {}
        self.on_setup: Callable[[], object] = lambda: None
        self.records = Path()
        self.set_up = asyncio.Event()
        self._reader, self._writer = reader, writer
        self._loop = asyncio.get_running_loop()
        self._ids = itertools.count(1)
        self._open: dict[int, tuple[asyncio.Future[Any], list[Any]]] = {}
        self._shared: dict[str, asyncio.Task[Any]] = {}
        self._room = asyncio.Semaphore(_AT_ONCE)
        self._complained: dict[str, float] = {}

    async def follow(self) -> None:
        self._writer.write(b"\n")
        async for line in self._reader:
            self._receive(json.loads(line))

    def _receive(self, message: dict[str, Any]) -> None:
        if setup := message.get("setup"):
            self.setup, self.records = setup, Path(setup["records"])
            self.on_setup()
            self.set_up.set()
        elif waiting := self._open.get(message["id"]):
            answer, items = waiting
            items += message.get("items", ())
            if answer.done():
                return
            if "status" in message:
                answer.set_exception(HTTPException(message["status"], message["why"]))
            elif "result" in message:
                answer.set_result(items if "items" in message else message["result"])

    async def do(self, command: str, patience: float = _TIMEOUT, **arguments: Any) -> Any:
        """Raises HTTPException."""
        id_, answer = next(self._ids), self._loop.create_future()
        self._open[id_] = answer, []
        self._send(id_, command, arguments)
        try:
            return await asyncio.wait_for(answer, patience)
        except TimeoutError:
            raise HTTPException(503, f"the server has not answered in {patience:g} s") from None
        finally:
            del self._open[id_]

    async def ask(self, command: str, **arguments: Any) -> Any:
        """For what changes nothing: equal questions that wait their turn share one answer."""
        key = json.dumps([command, arguments])
        if key not in self._shared:
            self._shared[key] = asyncio.create_task(self._in_turn(key, command, arguments))
        return await asyncio.shield(self._shared[key])

    async def _in_turn(self, key: str, command: str, arguments: dict[str, Any]) -> Any:
        try:
            try:
                await asyncio.wait_for(self._room.acquire(), _TIMEOUT)
            finally:
                del self._shared[key]  # whoever asks from now on needs a later answer
        except TimeoutError:
            raise HTTPException(503, "too many requests are waiting") from None
        try:
            return await self.do(command, **arguments)
        finally:
            self._room.release()

    def complain(self, event: str, **details: object) -> None:
        """A line for the server's log, at most once a second. Any thread may call this."""
        now = time.monotonic()
        if now - self._complained.get(event, -1.0) >= 1:
            self._complained[event] = now
            arguments = {"event": event, "details": details}
            self._loop.call_soon_threadsafe(self._send, 0, "complain", arguments)

    def _send(self, id_: int, command: str, arguments: dict[str, Any]) -> None:
        question = {"id": id_, "command": command, "arguments": arguments}
        self._writer.write(json.dumps(question).encode() + b"\n")
