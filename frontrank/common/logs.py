"""The log on stderr: plain lines, or one JSON object to a line."""

import json
import logging
import sys
import time

from frontrank.common.text import printable, timestamp

log = logging.getLogger("frontrank")
_IN_EVERY_RECORD = {*vars(logging.makeLogRecord({})), "message", "asctime"}


class _Lines(logging.Handler):
    def __init__(self, *, as_json: bool) -> None:
        super().__init__()
        self.as_json = as_json

    def emit(self, record: logging.LogRecord) -> None:
        trace = logging.Formatter().formatException(record.exc_info) if record.exc_info else ""
        if self.as_json:
            line = json.dumps(_fields(record) | ({"trace": trace} if trace else {}), default=str)
        else:
            clock = time.strftime("%H:%M:%S", time.localtime(record.created))
            level = f"{record.levelname.lower()}: " if record.levelno > logging.INFO else ""
            line = f"{clock} {level}{printable(record.getMessage())}\n{trace}".rstrip()
        try:
            # Looked up each time, since the live display swaps it to keep lines above itself.
            print(line, file=sys.stderr, flush=True)
        except OSError:  # The log may be on the disk that has just filled up.
            return


def _fields(record: logging.LogRecord) -> dict[str, object]:
    """Return the fields of a JSON line, with whatever the call gave as `extra`."""
    extra = {name: value for name, value in vars(record).items() if name not in _IN_EVERY_RECORD}
    level, message = record.levelname.lower(), record.getMessage()
    return {"at": timestamp(record.created), "level": level, "message": message, **extra}


def start_logging(*, as_json: bool = False) -> None:
    logging.basicConfig(handlers=[_Lines(as_json=as_json)], level=logging.WARNING, force=True)
    log.setLevel(logging.INFO)
    logging.captureWarnings(as_json)  # Or a library's warning would be a line that is no JSON.


def logs_are_json() -> bool:
    return any(isinstance(h, _Lines) and h.as_json for h in logging.getLogger().handlers)
