"""Run many histories, or replay one.

python -m tests.simulation --histories 2000
python -m tests.simulation --seed 17
"""

import argparse
import logging
import sys
from concurrent.futures import ProcessPoolExecutor

from tests.simulation.history import lived, simulate


def fault(seed):
    logging.disable()
    try:
        simulate(seed)
    except Exception as error:
        return f"seed {seed}: {type(error).__name__}: {error}"[:400]
    return None


def replay(seed):
    with lived(seed) as (history, live):
        try:
            live()
        finally:
            requests = [f"{at:.2f}     {status} {url}" for at, url, status in history.network.log]
            print(*sorted(history.story + requests, key=lambda line: line[:7]), sep="\n")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--histories", type=int, default=100, help="how many to run (100)")
    parser.add_argument("--first", type=int, default=0, help="the seed of the first (0)")
    parser.add_argument("--jobs", type=int, help="how many at a time (one for each core)")
    parser.add_argument("--seed", type=int, help="replay this one, and print its requests")
    arguments = parser.parse_args()
    if arguments.seed is not None:
        return replay(arguments.seed)
    seeds, failed = range(arguments.first, arguments.first + arguments.histories), 0
    with ProcessPoolExecutor(arguments.jobs) as pool:
        for line in filter(None, pool.map(fault, seeds, chunksize=5)):
            failed += 1
            print(line, flush=True)
    print(f"{len(seeds) - failed} of {len(seeds)} histories hold")
    return int(failed > 0)


if __name__ == "__main__":
    sys.exit(main())
