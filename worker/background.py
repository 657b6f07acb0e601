"""Work that goes on in a thread for the length of a `with` block."""

import threading
from abc import ABC, abstractmethod
from typing import Self


class Background(ABC):
    """`_watch` must return once `_done` is set. It gets `patience` seconds, or all it needs."""

    def __init__(self, name: str, patience: float | None = None) -> None:
        self._done = threading.Event()
        self._patience = patience
        self._thread = threading.Thread(target=self._watch, name=name, daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stop()
        self._thread.join(self._patience)

    def _stop(self) -> None:
        self._done.set()

    @abstractmethod
    def _watch(self) -> None: ...
