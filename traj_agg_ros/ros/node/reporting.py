"""Lets a callback give up on one message without ending its node."""

from collections.abc import Iterator
from contextlib import contextmanager

from traj_agg_ros.core.problems import Report
from traj_agg_ros.errors import MessageError


@contextmanager
def reported(report: Report) -> Iterator[None]:
    try:
        yield
    except MessageError as error:
        report(error.reason, error.detail)
