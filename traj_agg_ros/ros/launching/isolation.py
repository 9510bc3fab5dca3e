"""Keeps the DDS traffic of a demo, test or benchmark on this machine and away from other nodes."""

import os
import random
import socket
from collections.abc import Iterator
from contextlib import contextmanager

from traj_agg_ros.errors import UserError
from traj_agg_ros.files import share_dir
from traj_agg_ros.ros.node.dds import PROFILE_VARIABLES

_DOMAINS = range(30, 101)  # above those that people pick, and below Linux's ephemeral ports
_NETWORK_VARIABLES = (
    "CYCLONEDDS_URI",
    "FASTDDS_BUILTIN_TRANSPORTS",
    "FASTDDS_ENVIRONMENT_FILE",
    "ROS_DISCOVERY_SERVER",
    "ROS_STATIC_PEERS",
    "ROS_SUPER_CLIENT",
)


@contextmanager
def isolated_environment() -> Iterator[dict[str, str]]:
    """A copy of this process's environment, with a DDS domain that is ours until the block ends."""
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as claim:
        environment = {k: v for k, v in os.environ.items() if k not in _NETWORK_VARIABLES}
        profile = str(share_dir() / "config/fastdds_loopback.xml")
        environment.update(
            dict.fromkeys(PROFILE_VARIABLES, profile),
            ROS_DOMAIN_ID=str(_claim_domain(claim)),
            ROS_AUTOMATIC_DISCOVERY_RANGE="LOCALHOST",
            RMW_IMPLEMENTATION="rmw_fastrtps_cpp",  # the one that the profile binds
        )
        if environment.get("ROS_DISTRO") == "humble":  # which has no discovery range
            environment["ROS_LOCALHOST_ONLY"] = "1"
        yield environment


def _claim_domain(claim: socket.socket) -> int:
    """Each domain has 250 ports. Holding the last one claims it, and no crash can leak it."""
    for domain in random.SystemRandom().sample(_DOMAINS, len(_DOMAINS)):
        ports = 7400 + 250 * domain
        try:
            with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as first_participant:
                first_participant.bind(("127.0.0.1", ports + 10))
            claim.bind(("127.0.0.1", ports + 249))
        except OSError:
            continue
        return domain
    raise UserError("no DDS domain is free on 127.0.0.1: is the loopback interface up?")
