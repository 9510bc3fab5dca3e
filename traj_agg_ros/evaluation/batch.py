"""Evaluates many bags: in turn, in other processes, or on a Dask cluster."""

import logging
import multiprocessing
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from dataclasses import replace
from typing import Any

from traj_agg_ros.errors import UserError
from traj_agg_ros.evaluation.job import Failure, Job, Result
from traj_agg_ros.evaluation.pipeline import evaluate_bag
from traj_agg_ros.evaluation.replay import Progress

log = logging.getLogger(__name__)

Outcome = Result | Failure


def evaluate_all(
    jobs: Sequence[Job],
    progress: Progress,
    processes: int = 1,
    scheduler: str = "",
    in_order: bool = False,
) -> list[Outcome]:
    """An outcome for each job, in their order. One that fails costs the others nothing.

    With `in_order`, each starts from the state that the last one left. Those run in this process.
    """
    if scheduler:
        return _on_cluster(jobs, progress, scheduler)
    if min(processes, len(jobs)) > 1:
        return _in_processes(jobs, progress, min(processes, len(jobs)))
    outcomes: list[Outcome] = []
    learned: dict[str, Any] = {}
    for job in (replace(job, **learned) for job in jobs):
        outcomes.append(_attempt(job, lambda share: progress((len(outcomes) + share) / len(jobs))))
        if in_order and isinstance(last := outcomes[-1], Result):
            learned.update(state=last.state, state_source=str(job.bag), continues=True)
    return outcomes


def _attempt(job: Job, progress: Progress = lambda share: None) -> Outcome:
    try:
        return evaluate_bag(job, progress)
    except (UserError, OSError) as error:
        return Failure(job.bag, str(error))
    except Exception as error:
        log.exception("evaluating %s failed", job.bag)
        return Failure(job.bag, f"{type(error).__name__}: {error}")


def _in_processes(jobs: Sequence[Job], progress: Progress, processes: int) -> list[Outcome]:
    # Spawned, since a fork would copy the progress bar's thread in the middle of its work.
    pool = ProcessPoolExecutor(processes, multiprocessing.get_context("spawn"))
    try:
        futures = [pool.submit(_attempt, job) for job in jobs]
        for done, _ in enumerate(as_completed(futures), 1):
            progress(done / len(jobs))
    finally:
        pool.shutdown(cancel_futures=True)
    outcomes: list[Outcome] = []
    for job, future in zip(jobs, futures, strict=True):
        if not isinstance(future.exception(), BrokenProcessPool):
            outcomes.append(future.result())
        elif len(jobs) == 1:
            outcomes.append(Failure(job.bag, "its process died, perhaps for lack of memory"))
        else:  # one death takes the whole pool with it, so give each a process of its own
            outcomes += _in_processes([job], lambda share: None, 1)
    return outcomes


def _on_cluster(jobs: Sequence[Job], progress: Progress, scheduler: str) -> list[Outcome]:
    try:
        import distributed
    except ImportError:
        raise UserError("--scheduler needs Dask: install this package's extra `cluster`") from None
    try:
        client = distributed.Client(scheduler, set_as_default=False)
    except (OSError, ValueError) as error:
        raise UserError(f"no Dask scheduler at {scheduler}: {error}") from None
    with client:
        # Workers have their own working folders.
        sent = [
            replace(job, bag=job.bag.absolute(), output=job.output and job.output.absolute())
            for job in jobs
        ]
        futures = [client.submit(_attempt, job, pure=False) for job in sent]
        for done, _ in enumerate(distributed.as_completed(futures, loop=client.loop), 1):
            progress(done / len(jobs))
        outcomes: list[Outcome] = []
        for job, future in zip(jobs, futures, strict=True):
            try:
                outcomes.append(future.result())
            except Exception as error:  # the worker died, or does not have this package
                outcomes.append(Failure(job.bag, f"{type(error).__name__}: {error}"))
        return outcomes
