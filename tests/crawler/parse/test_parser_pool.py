import asyncio
import os
import signal
import subprocess
import sys

import psutil
import pytest

from frontrank.common.errors import JobError
from frontrank.crawler.parse.dispatch import parse
from frontrank.crawler.parse.jobs import ParseJob, ParseOptions
from frontrank.crawler.parse.pool import ParserPool

SLOW = ParseJob("http://a/slow", b"<aside>" * 400 + b"<a href=x>x</a>" * 100_000)


def job(name, **options):
    body = f"<title>{name}</title>{'text ' * 20_000}<a href=next>on</a>".encode()
    return ParseJob(f"http://a/{name}", body, options=ParseOptions(**options))


async def test_many_pages_at_once_each_get_their_own_answer():
    jobs = [job("x" * n, keep_text=n % 3 == 0, noindex=n % 2 == 0) for n in range(1, 100)]
    async with ParserPool() as pool:
        answers = await asyncio.gather(*map(pool.parse, jobs))
        workers = list(map(psutil.Process, pool.pids))
    assert len(workers) == min(2, os.cpu_count())
    assert not any(worker.is_running() for worker in workers)
    for each, answer in zip(jobs, answers, strict=True):
        assert answer == parse(each)


async def test_pages_that_come_one_by_one_need_one_process():
    async with ParserPool() as pool:
        for _ in range(20):
            await pool.parse(job("a"))
        assert len(pool.pids) == 1


async def test_a_large_slow_page_holds_up_no_other(monkeypatch):
    monkeypatch.setattr("frontrank.crawler.parse.pool._MAX_PROCESSES", 2)
    async with ParserPool(parse_seconds=60) as pool:
        slow = asyncio.create_task(pool.parse(SLOW))
        await asyncio.sleep(0)
        assert (await pool.parse(job("a"))).content.title == "a"
        assert not slow.done()


@pytest.mark.parametrize("processes", [1, 2])
async def test_only_the_slow_page_is_blamed(monkeypatch, processes):
    monkeypatch.setattr("frontrank.crawler.parse.pool._MAX_PROCESSES", processes)
    async with ParserPool(parse_seconds=1) as pool:
        before, slow, after = await asyncio.gather(*map(pool.parse, [job("a"), SLOW, job("b")]))
    assert (before.content.title, after.content.title) == ("a", "b")
    assert (slow.content, pool.restarts) == (None, 1)
    assert "limits.parse_seconds" in slow.problem


async def test_a_worker_that_someone_ends_costs_no_page():
    async with ParserPool() as pool:
        answer = asyncio.create_task(pool.parse(job("a")))
        os.kill(pool.pids[0], signal.SIGKILL)
        assert (await answer).content.title == "a"
        assert pool.restarts == 1


async def test_a_page_on_which_the_worker_dies_twice_is_blamed(monkeypatch):
    monkeypatch.setattr("frontrank.crawler.parse.pool._MAX_PROCESSES", 1)
    async with ParserPool(parse_seconds=60) as pool:
        answers = asyncio.gather(pool.parse(SLOW), pool.parse(job("a")))
        for restarts in (1, 2):
            os.kill(pool.pids[0], signal.SIGKILL)
            while pool.restarts < restarts:
                await asyncio.sleep(0.01)
        guilty, innocent = await answers
    assert "crashed" in guilty.problem
    assert innocent.content.title == "a"


async def test_ctrl_c_and_a_cancelled_job_leave_the_worker_alone():
    async with ParserPool() as pool:
        await pool.parse(job("a"))
        os.kill(pool.pids[0], signal.SIGINT)
        abandoned = asyncio.create_task(pool.parse(job("b")))
        await asyncio.sleep(0)
        abandoned.cancel()
        assert (await pool.parse(job("c"))).content.title == "c"
        assert pool.restarts == 0


async def test_a_worker_that_cannot_start_is_an_error_and_no_fault_of_the_page(monkeypatch):
    monkeypatch.setattr(sys, "executable", "/bin/false")
    async with ParserPool() as pool:
        with pytest.raises(JobError, match="keeps ending"):
            await pool.parse(job("a"))


PARENT = """
import asyncio, sys, time
from frontrank.crawler.parse.jobs import ParseJob
from frontrank.crawler.parse.pool import ParserPool

async def main():
    async with ParserPool(parse_seconds=60) as pool:
        await pool.parse(ParseJob("http://a/", b""))
        job = asyncio.create_task(pool.parse(ParseJob("http://a/", b"<div>" * int(sys.argv[1]))))
        await asyncio.sleep(0.3 if int(sys.argv[1]) else 0)
        time.sleep(0.3)
        print(pool.pids[0], flush=True)
        time.sleep(60)

asyncio.run(main())
"""


@pytest.mark.parametrize("depth", [400_000, 0], ids=["busy", "its answer unread"])
def test_a_worker_ends_in_silence_when_its_parent_is_killed(depth):
    command, pipe = [sys.executable, "-c", PARENT, str(depth)], subprocess.PIPE
    with subprocess.Popen(command, stdout=pipe, stderr=pipe) as parent:
        assert int(parent.stdout.readline()) != parent.pid
        parent.kill()
        # The worker shares its parent's stderr, which ends only when both are gone.
        assert parent.communicate(timeout=20)[1] == b""


async def test_a_page_that_needs_too_much_memory_is_refused_and_the_next_is_read():
    async with ParserPool(parse_seconds=60) as pool:
        refused = await pool.parse(ParseJob("http://a/huge", b"<div>" * 12_000_000))
        assert "800 MiB of memory" in refused.problem
        assert (await pool.parse(job("a"))).content.title == "a"
