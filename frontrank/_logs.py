"""The log on stderr: plain lines, or one JSON object to a line."""

import json
import logging
import sys
import time

from frontrank._text import printable, timestamp

log = logging.getLogger("frontrank")


class _Lines(logging.Handler):
    def __init__(self, *, as_json: bool) -> None:
        super().__init__()
        self.as_json = as_json

    def emit(self, record: logging.LogRecord) -> None:
        message = record.getMessage()
        trace = logging.Formatter().formatException(record.exc_info) if record.exc_info else ""
        if self.as_json:
            fields = {"at": timestamp(record.created), "level": record.levelname.lower()}
            line = json.dumps(fields | {"message": message} | ({"trace": trace} if trace else {}))
        else:
            clock = time.strftime("%H:%M:%S", time.localtime(record.created))
            level = f"{record.levelname.lower()}: " * (record.levelno > logging.INFO)
            line = f"{clock} {level}{printable(message)}\n{trace}".rstrip()
        try:
            # Looked up each time, since the live display swaps it to keep lines above itself.
            print(line, file=sys.stderr, flush=True)
        except OSError:  # The log may be on the disk that has just filled up.
            return


def start_logging(*, as_json: bool = False) -> None:
    logging.basicConfig(handlers=[_Lines(as_json=as_json)], level=logging.WARNING, force=True)
    log.setLevel(logging.INFO)


def logs_are_json() -> bool:
    return any(isinstance(h, _Lines) and h.as_json for h in logging.getLogger().handlers)
