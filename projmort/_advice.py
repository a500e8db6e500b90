"""Messages that carry their advice as data, so that each interface can give it in its own words."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass


@dataclass(frozen=True)
class Argument:
    """Advice to give an argument: `clip=3` in a program and `--clip 3` in a shell. `...` leaves the value open."""

    name: str
    value: object = ...

    def __str__(self) -> str:
        value = "" if self.value is ... else repr(self.value).replace("Ellipsis", "...")
        return f"{self.name}={value}"


@dataclass(frozen=True)
class Wording:
    """Advice that is no plain argument, such as a method to call."""

    in_python: str
    in_shell: str = ""

    def __str__(self) -> str:
        return self.in_python


Advice = Argument | Wording


class Message(str):
    """Text in Python's words that remembers its `parts`: prose, advice, and those of other messages or errors.

    An f-string forgets them, so join messages with `Message(first, second)`.
    """

    parts: tuple[str | Advice, ...]

    def __new__(cls, *given: object) -> Message:
        parts: list[str | Advice] = []
        for part in given:
            part = part.args[0] if isinstance(part, Exception) and len(part.args) == 1 else part
            parts += (
                part.parts if isinstance(part, Message) else [part if isinstance(part, Advice) else str(part)]
            )
        message = super().__new__(cls, "".join(map(str, parts)))
        message.parts = tuple(parts)
        return message

    def rendered(self, render: Callable[[Advice], str]) -> str:
        return "".join(part if isinstance(part, str) else render(part) for part in self.parts)


IN_MODEL = Wording(" in projmort.model")
