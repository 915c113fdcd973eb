"""Standard logging, with a limit on how often one warning repeats."""

import logging
import time
from typing import Any

QUIET_SECONDS = 5.0
MOST_REMEMBERED = 256


class RateLimitedLog(logging.LoggerAdapter[logging.Logger]):
    """Passes each warning or error at most every few seconds, and says how many it held back.

    Messages are told apart by their format string, so write `log.warning("lost %d samples", count)`.
    """

    def __init__(self, name: str) -> None:
        super().__init__(logging.getLogger(f"modstream.{name}"))
        self._seen: dict[str, tuple[float, int]] = {}

    def log(self, level: int, msg: object, *args: object, **kwargs: Any) -> None:
        if level >= logging.WARNING:
            key, now = str(msg), time.monotonic()
            quiet_until, held = self._seen.get(key, (now, 0))
            if now < quiet_until:
                self._seen[key] = quiet_until, held + 1
                return
            if len(self._seen) >= MOST_REMEMBERED:
                self._seen.clear()
            self._seen[key] = now + QUIET_SECONDS, 0
            if held:
                msg = f"{msg} (and {held} more like it)"
        kwargs.setdefault("stacklevel", 2)
        super().log(level, msg, *args, **kwargs)


def log_to_stderr(level: int) -> None:
    """Shows modstream's messages from `level` up, and other libraries' warnings."""
    logging.basicConfig(format="%(asctime)s %(levelname)s %(name)s: %(message)s", datefmt="%Y-%m-%d %H:%M:%S")
    logging.getLogger("modstream").setLevel(level)
