"""Where the command begins, also as `python -m frontrank`."""

import signal
import sys
from contextlib import ExitStack


def main() -> None:
    if sys.argv[1:2] == ["serve"]:
        # Before the imports: a reload that comes early then waits, and does not end the daemon.
        signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGHUP])
    with ExitStack() as stack:
        if sys.argv[1:2] == ["crawl"]:
            from frontrank.service.launching import RANKER, head_start

            stack.enter_context(head_start(RANKER))
        from frontrank.cli import app

        app.main()


if __name__ == "__main__":
    main()
