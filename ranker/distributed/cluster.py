"""Reaching a Dask cluster, or starting one on this machine."""

# Much of Dask has no annotations.
# mypy: disable-error-code="no-untyped-call"

import importlib
import logging
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager
from typing import Any

import dask
from distributed import Client, KilledWorker, LocalCluster
from distributed.comm.core import CommClosedError

from frontrank.ranker.errors import RankError

SECONDS_TO_CONNECT = 10
SECONDS_FOR_A_WORKER = 60

# Vectors travel inside tasks on purpose: Dask cannot restore scattered data that is lost.
_CLIENT_SETTINGS = {"distributed.admin.large-graph-warning-threshold": "1TB"}
_LOCAL_SETTINGS = {
    # Stealing a task, or turning it away from a full worker, would move its block along with it.
    "distributed.scheduler.work-stealing": False,
    "distributed.worker.memory.pause": False,
    "distributed.worker.profile.enabled": False,
}
# Ctrl-C reaches the workers too. We close them in good order, so they need not die of it.
_IGNORE_CTRL_C = "import signal; signal.signal(signal.SIGINT, signal.SIG_IGN)"


@contextmanager
def local_cluster(**options: Any) -> Iterator[LocalCluster]:
    """Start a `LocalCluster` of a process for each core, on loopback, with no dashboard."""
    with (
        dask.config.set(_LOCAL_SETTINGS),
        LocalCluster(
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",  # The scheduler serves HTTP even with no dashboard.
            scheduler_kwargs={"dashboard": False},
            threads_per_worker=1,
            preload=[_IGNORE_CTRL_C],
            silence_logs=logging.CRITICAL,
            **options,
        ) as cluster,
    ):
        yield cluster


@contextmanager
def connect(scheduler: str | None) -> Iterator[Client]:
    """Yield a client of this scheduler, or else of a local cluster that ends with the block."""
    with ExitStack() as stack:
        stack.enter_context(dask.config.set(_CLIENT_SETTINGS))
        # Dask logs every connection, and tracebacks for faults that it survives or we report.
        for logger in map(logging.getLogger, ["distributed", "distributed.client"]):
            stack.callback(logger.setLevel, logger.level)
            logger.setLevel(logging.CRITICAL)
        if scheduler:
            address, security = scheduler, None
        else:  # Dask runs any code that reaches it, so other accounts are shut out with TLS.
            cluster = stack.enter_context(local_cluster(security=True))
            address, security = cluster.scheduler_address, cluster.security
        try:
            client = Client(address, timeout=SECONDS_TO_CONNECT, security=security)
        except (OSError, ValueError):
            raise RankError(
                f"no Dask scheduler answers at {address}. Give its address as tcp://HOST:PORT, "
                "or none to start a local cluster"
            ) from None
        stack.enter_context(client)
        try:
            _check(client, address)
            yield client
        except KilledWorker:
            raise RankError(
                "Dask's workers kept dying, most likely for want of memory. Give them more"
            ) from None
        except (CancelledError, CommClosedError):
            raise RankError(
                f"the Dask scheduler at {address} went away. Start it, and rank again"
            ) from None


def _check(client: Client, address: str) -> None:
    try:
        client.wait_for_workers(1, timeout=SECONDS_FOR_A_WORKER)
        for run in (client.run_on_scheduler, client.run):
            run(_import_ranker)
    except TimeoutError:
        raise RankError(
            f"the Dask scheduler at {address} has no workers. Start some: dask worker {address}"
        ) from None
    except ImportError:
        raise RankError(
            f"the Dask cluster at {address} lacks frontrank. "
            "Install frontrank[dask] for its scheduler and its workers"
        ) from None


def _import_ranker() -> None:
    importlib.import_module("frontrank.ranker.distributed.blocks")
