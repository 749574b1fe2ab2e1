"""A client of `busplay play --control SOCKET`. It needs only the standard library: copy it into your rig."""

import json
import socket
from pathlib import Path
from typing import Any, Self

Status = dict[str, Any]


class RefusedError(Exception):
    """The player did not carry out a command, for the reason given."""


class Player:
    """Each call returns when its command is complete. docs/control.md describes commands and replies."""

    def __init__(self, path: Path | str, timeout_s: float | None = None) -> None:
        with socket.socket(socket.AF_UNIX) as connection:
            connection.settimeout(timeout_s)
            connection.connect(str(path))
            self._stream = connection.makefile("rw", encoding="utf-8")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._stream.close()

    def __call__(self, command: str, **arguments: object) -> Status:
        print(json.dumps({"command": command, **arguments}), file=self._stream, flush=True)
        line = self._stream.readline()
        if not line:
            raise ConnectionError("the player ended before it replied")
        reply: Status = json.loads(line)
        if not reply["ok"]:
            raise RefusedError(reply["error"])
        return reply
