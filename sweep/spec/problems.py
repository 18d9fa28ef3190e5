"""Errors that know which key they are about. A learner raises them too, and starts without pydantic."""

import contextlib
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from sweep.messages.errors import suggest


class KeyProblem(ValueError):
    """A ValueError that knows which key it is about."""

    def __init__(self, message: object, *place: object) -> None:
        super().__init__(str(message))
        self.place = place


@contextlib.contextmanager
def about(key: str) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        inner = getattr(error, "place", ())  # as of a base's own key, within its wrapper's
        raise KeyProblem(error, *dict.fromkeys([key, *inner])) from None


def refuse_unknown(written: Mapping[str, Any], known: Sequence[str]) -> None:
    for key in written:
        if key not in known:
            raise KeyProblem(f"unknown key. {suggest(str(key), known)}", key)
