"""Failures that a user can put right, each told in one line."""

import difflib
import time
from collections.abc import Iterable

LIKENESS = 0.65  # difflib's own 0.6 takes "port" for "parity"


class ConfigError(ValueError):
    """A graph or a node is described wrongly."""


class GraphError(RuntimeError):
    """A graph could not start, or did not end well."""


class Failures:
    """Tells when there have been too many within a minute."""

    def __init__(self, limit: int) -> None:
        self.total = 0
        self.recent = 0
        self._limit = limit
        self._times: list[float] = []

    @property
    def exhausted(self) -> bool:
        return self.recent >= self._limit

    def add(self) -> bool:
        """Returns whether this one is too many."""
        now = time.monotonic()
        self._times = [*(then for then in self._times if now - then < 60), now]
        self.recent = len(self._times)
        return self.exhausted

    def forget(self) -> None:
        self.recent, self._times = 0, []


def explain(error: BaseException) -> str:
    """One line. The kind of error is named unless it is one that is raised with a message for users."""
    text = " ".join(str(error).split())
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    if text and isinstance(error, ValueError | OSError | ImportError | GraphError):
        return text
    return f"{type(error).__name__}: {text}".removesuffix(": ")


def unknown(what: str, word: str, known: Iterable[str]) -> str:
    """Names a word that is not known, with the likeliest remedy."""
    known = sorted(known)
    if close := difflib.get_close_matches(word.lower() if word.isupper() else word, known, 1, LIKENESS):
        return f'unknown {what} "{word}" (did you mean "{close[0]}"?)'
    return f'unknown {what} "{word}" (choose from: {", ".join(known) or "none"})'
