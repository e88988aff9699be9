"""Regular expressions that people write, in the syntax of Python's `re`, but with bounded time.

`re` cannot be stopped once it backtracks, so they run on the `regex` package, which can.
"""

import math
import re
import time
from collections.abc import Callable
from functools import cache, lru_cache, partial
from importlib import import_module
from typing import Any

from frontrank.common.errors import ConfigError
from frontrank.common.logs import log
from frontrank.config.preset_files import presets

# An expression earns some CPU time with each URL, and can save up for a few long ones.
SECONDS_PER_URL = 0.001
RESERVE_SECONDS = 0.5
_MAX_REPEATS = 100_000  # `regex` unrolls counted repeats when it compiles.
# Plain text to `re`, but to `regex` the start of a fuzzy match or of a POSIX class.
_READ_DIFFERENTLY = re.compile(r"\\N\{.*?\}|\\.|\{(?:\d+|\d*,\d*)\}|(\{|(?<=\[):)", re.DOTALL)
_COUNT = re.compile(r"(\)?)\{0*([1-9]\d*)")


def expression(source: str, *, if_slow: bool | None = False) -> "re.Pattern[str] | Expression":
    """Compile an expression. Those of our presets are known to be quick, and get no time limit."""
    return re.compile(source) if source in _of_presets() else Expression(source, if_slow=if_slow)


def required_text(source: str) -> list[str]:
    """Return the runs of plain characters, in lower case, that every match must hold."""
    parser = import_module("re._parser")  # The standard library has no public one.
    pieces = [""]
    for operation, argument in parser.parse(source):
        if operation is parser.LITERAL and chr(argument).isascii():
            pieces[-1] += chr(argument).lower()
        else:
            pieces.append("")
    return pieces


@cache
def _of_presets() -> set[str]:
    rules = [rule for preset in presets().values() for rule in preset.rules]
    fields = [rule.get(name, []) for rule in rules for name in ("match", "unless", "replace")]
    texts = [text for value in fields for text in (value if isinstance(value, list) else [value])]
    return {text.removeprefix("re:") for text in texts}


class Expression:
    """An expression with a time limit.

    Past it, a search warns once and returns `if_slow`, or raises ConfigError if that is None.
    """

    def __init__(self, source: str, *, if_slow: bool | None = False) -> None:
        self._source, self._if_slow = source, if_slow
        self._compiled = _compiled(source)
        self._seconds_saved = RESERVE_SECONDS
        self._has_warned = False

    def search(self, url: str) -> bool:
        return bool(self._in_time(self._compiled.search, url, self._if_slow))

    def sub(self, replacement: str, url: str) -> str:
        return str(self._in_time(partial(self._compiled.sub, replacement), url, if_slow=url))

    def _in_time(self, method: Callable[..., object], url: str, if_slow: object) -> object:
        allowed, started = self._seconds_saved + SECONDS_PER_URL, time.thread_time()
        try:
            return method(url, concurrent=False, timeout=allowed)
        except TimeoutError:
            problem = (
                f"{self._source} takes too long on {url[:200]}. Write this regular expression "
                "without one repetition inside another, or use a pattern with *."
            )
            if if_slow is None:
                raise ConfigError(problem) from None
            if not self._has_warned:
                self._has_warned = True
                log.warning("%s Until then it can hold such URLs back, but admit none.", problem)
            return if_slow
        finally:
            left = allowed - (time.thread_time() - started)
            self._seconds_saved = min(max(left, 0.0), RESERVE_SECONDS)


@lru_cache(maxsize=16_384)
def _compiled(source: str) -> Any:
    import regex  # Most commands meet no regular expression, and need not wait for this.

    try:
        re.compile(source)
        if _repeats(source) > _MAX_REPEATS:
            raise OverflowError("its counts ask for more characters than any URL has")
        spelt_out = _READ_DIFFERENTLY.sub(lambda m: f"\\{m[1]}" if m[1] else m[0], source)
        return regex.compile(spelt_out, regex.VERSION0)
    except (re.error, regex.error, OverflowError, RecursionError, ValueError) as error:
        cause = "it is nested too deeply" if isinstance(error, RecursionError) else error
        raise ConfigError(f"{source[:200]!r} is not a regular expression: {cause}") from None


def _repeats(source: str) -> int:
    """Return an upper bound on how often a part is repeated, as if all counted groups nested."""
    counts = _COUNT.findall(source)
    of_groups = math.prod(int(count) for is_group, count in counts if is_group)
    return of_groups * max((int(count) for is_group, count in counts if not is_group), default=1)
