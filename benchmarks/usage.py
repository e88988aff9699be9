"""Reading a long access log: `frontrank crawl --max-pages 1` on a new store, with `[[usage]]`.

The log is in combined format and covers 30 days. Of its lines, 70% are people's visits, which is
many: the rest are assets and robots. Pages and their 20 links are chosen as Zipf's law says.
"""

import re
import subprocess
import tempfile
import threading
import time
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import numpy as np
import psutil

from benchmarks.processes import FRONTRANK, environment
from benchmarks.reporting import command_line, hardware, positive, print_table

_BROWSER = "Mozilla/5.0 (Windows NT 10.0; Win64; x64) AppleWebKit/537.36 Chrome/{}.0 Safari/537.36"
_LINKS, _DAYS, _LINES_AT_ONCE = 20, 30, 10_000


class _OnePage(BaseHTTPRequestHandler):
    def do_GET(self) -> None:
        self.send_response(404 if self.path.endswith((".txt", ".xml")) else 200)
        self.send_header("Content-Type", "text/html")
        self.end_headers()
        self.wfile.write(b'<title>Home</title><a href="/about">About</a>')

    def log_message(self, format: str, *args: object) -> None:
        pass


def write_log(path: Path, origin: str, lines: int, pages: int) -> None:
    draw, start = np.random.default_rng(0), time.time() - _DAYS * 86400

    def zipf(limit: int, size: int | tuple[int, int]) -> np.ndarray:
        return ((limit + 1) ** draw.random(size)).astype(int) - 1

    names = [f"/wiki/spaces/team-{n % 97}/pages/{n}/Notes+on+a+subject" for n in range(pages)]
    links = draw.integers(pages, size=(pages, _LINKS))
    links[:, ::2] = zipf(pages, (pages, _LINKS // 2))
    agents = [_BROWSER.format(version) for version in range(120, 140)]
    with path.open("w") as file:
        for done in range(0, lines, _LINES_AT_ONCE):
            size = min(_LINES_AT_ONCE, lines - done)
            when = time.gmtime(start + _DAYS * 86400 * done / lines)
            stamp, sources = time.strftime("%d/%b/%Y:%H:%M:%S +0000", when), zipf(pages, size)
            columns = sources, links[sources, zipf(_LINKS, size)], draw.integers(5000, size=size)
            for n, (source, target, who) in enumerate(
                zip(*(c.tolist() for c in columns), strict=True)
            ):
                page = f"/static/part-{target % 200}.js" if n % 10 < 2 else names[target]
                referrer = "-" if n % 10 in (2, 3, 4) else origin + names[source]
                agent = "Googlebot/2.1" if n % 10 == 2 else agents[who % len(agents)]
                file.write(
                    f'10.0.{who >> 8}.{who & 255} - user{who} [{stamp}] "GET {page} HTTP/1.1" '
                    f'200 18211 "{referrer}" "{agent}"\n'
                )


def crawl(folder: Path, origin: str) -> list[str]:
    """The logs are read once the engine says what they held, before it starts its children."""
    command, began = [*FRONTRANK, "crawl", origin, "--max-pages", "1"], time.perf_counter()
    figures = []
    with subprocess.Popen(
        command, cwd=folder, env=environment(), stderr=subprocess.PIPE, text=True
    ) as process:
        assert process.stderr
        for line in process.stderr:
            if "Access logs:" in line:
                peak = re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{process.pid}/status").read_text())
                assert peak
                cpu = sum(psutil.Process(process.pid).cpu_times()[:2])
                figures = [f"{time.perf_counter() - began:.1f} s", f"{cpu:.1f} s"]
                figures.append(f"{int(peak[1]) * 1024 / 1e6:.0f} MB")
                print(line.partition(" ")[2], end="")
    if process.returncode or not figures:
        raise SystemExit(f"The crawl ended with {process.returncode}, or read no log.")
    return [*figures, f"{time.perf_counter() - began:.1f} s"]


def main() -> None:
    parser = command_line(__doc__)
    parser.add_argument("--lines", type=positive, default=5_000_000)
    parser.add_argument("--pages", type=positive, default=100_000)
    given = parser.parse_args()
    print(hardware())
    with tempfile.TemporaryDirectory() as name, HTTPServer(("127.0.0.1", 0), _OnePage) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        folder, origin = Path(name), f"http://127.0.0.1:{server.server_port}"
        write_log(log := folder / "access.log", origin, given.lines, given.pages)
        (folder / "frontrank.toml").write_text(
            f'[[usage]]\norigin = "{origin}"\nlog = "{log.name}"\n'
        )
        row = [f"{given.lines:,}", f"{log.stat().st_size / 1e6:,.0f} MB", *crawl(folder, origin)]
        server.shutdown()
    heading = ["Lines", "Log", "Read in", "CPU", "Peak memory", "Until ranks are published"]
    print_table(f"An access log of {given.pages:,} pages", heading, [row])


if __name__ == "__main__":
    main()
