"""Judging capture files, several at a time where asked."""

from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from dataclasses import dataclass
from functools import partial
from multiprocessing import get_context
from pathlib import Path

from busbench.errors import BenchError, InputError
from busbench.files import sha256
from busbench.judging import judge_capture
from busbench.model.judge import Ledger
from busbench.profiles import Layer, combine
from busbench.settings import Settings
from busbench.suite import load_suite
from busbench_conformance.cli._captures import read_all, settings_for


@dataclass(frozen=True)
class Judged:
    """One capture's share of a replay."""

    ledger: Ledger
    settings: Settings
    simulated: bool


def judge_files(
    protocol: str, groups: Sequence[Sequence[Path]], given: list[Layer], jobs: int
) -> Iterator[Judged | InputError]:
    """Each group of files is one capture. Results come in the groups' order, whatever `jobs` is."""
    work = partial(_judge, protocol, given)
    if min(jobs, len(groups)) == 1:
        yield from map(work, groups)
        return
    # A fork would copy the locks of the libraries' threads.
    pool = ProcessPoolExecutor(min(jobs, len(groups)), get_context("spawn"))
    try:
        yield from pool.map(work, groups)
    except BrokenProcessPool:
        raise BenchError("A worker was stopped, perhaps for lack of memory. Give fewer --jobs.") from None
    finally:
        pool.shutdown(cancel_futures=True)


def _judge(protocol: str, given: list[Layer], files: Sequence[Path]) -> Judged | InputError:
    suite = load_suite(protocol)
    try:
        ((capture, _),) = read_all(files, combine(suite, *given), merge=len(files) > 1)
        settings = settings_for(suite, capture, given)
        # Hashing a deep capture takes as long as finding its edges, and needs no GIL.
        with ThreadPoolExecutor(1) as hashing:
            digests = hashing.map(sha256, files)
            ledger = judge_capture(suite, capture, settings)
            ledger.captures[0].sha256 = " ".join(digests)
    except InputError as error:
        return error
    return Judged(ledger, settings, capture.simulated)
