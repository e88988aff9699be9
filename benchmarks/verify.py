"""`frontrank verify` against lychee on folders of HTML: their times, and where they disagree."""

import json
import statistics
import subprocess
import sys
import time
from collections import Counter
from pathlib import Path
from urllib.parse import unquote

from benchmarks.reporting import command_line, hardware, positive, print_table

Faults = set[tuple[str, str]]


def timed(command: list[str]) -> tuple[float, str]:
    start = time.perf_counter()
    out = subprocess.run(command, capture_output=True, text=True).stdout
    return time.perf_counter() - start, out


def lychee_faults(out: str, folder: Path) -> Faults:
    """Worded as ours: from the folder's root, and a missing file without its fragment."""
    faults = set()
    for page, errors in json.loads(out)["error_map"].items():
        for error in errors:
            target = unquote(error["url"]).removeprefix(f"file://{folder}")
            is_fragment = "fragment" in error["status"]["text"].lower()
            faults.add(
                (
                    page.removeprefix(str(folder)),
                    target if is_fragment else target.partition("#")[0],
                )
            )
    return faults


def summary(faults: Faults) -> str:
    kinds = Counter("file: URLs" if to.startswith("file:") else to for _, to in faults)
    return ", ".join(f"{count:,} {name}" for name, count in kinds.most_common(3)) or "none"


def main() -> None:
    parser = command_line(__doc__)
    parser.add_argument("folders", nargs="+", type=lambda text: Path(text).resolve())
    parser.add_argument("--lychee", default="lychee")
    parser.add_argument("--rounds", type=positive, default=3)
    args, rows = parser.parse_args(), []
    print(hardware())
    for folder in args.folders:
        ours = [sys.executable, "-m", "frontrank", "verify", str(folder), "--format", "json"]
        theirs = [args.lychee, "--offline", "--include-fragments", "--no-progress"]
        theirs += ["--format", "json", "--root-dir", str(folder), f"{folder}/**/*.html"]
        rounds = [(timed(ours), timed(theirs)) for _ in range(args.rounds)]
        seconds = [statistics.median(each[side][0] for each in rounds) for side in (0, 1)]
        found = {(row["page"], row["target"]) for row in json.loads(rounds[0][0][1])}
        other = lychee_faults(rounds[0][1][1], folder)
        differences = summary(found - other), summary(other - found)
        rows.append(
            [
                folder.parent.name,
                *(f"{s:.2f} s" for s in seconds),
                f"{len(found & other):,}",
                *differences,
            ]
        )
    heading = ["Folder", "verify", "lychee", "Both find", "Only verify", "Only lychee"]
    print_table(f"Median of {args.rounds} rounds", heading, rows)


if __name__ == "__main__":
    main()
