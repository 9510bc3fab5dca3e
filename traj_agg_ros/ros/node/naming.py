"""The name of a node that is started again while the graph may still list the one that died.

A killed node stays listed until its DDS lease ends, and a new process cannot see it. Autoware takes
two nodes of one name for an ERROR. So the new one works at once under a name of its own, and its
usual name joins the graph only when that lease must have ended.
"""

import re
import secrets
from collections.abc import Mapping, Sequence

from traj_agg_ros.core.options import Option

#: The seconds for which a node keeps its usual name out of the graph.
DELAY_VARIABLE = "TRAJ_AGG_NAME_DELAY"
USUAL_DELAY = 30.0  # the lease is 20 s in Fast DDS, and 10 s in Cyclone DDS

_INTERIM = re.compile(r"_respawned_[0-9a-f]{8}$")


def name_delay(environment: Mapping[str, str]) -> float:
    given = environment.get(DELAY_VARIABLE) or 0.0
    return float(Option(0.0, "", float, 0.0, 3600.0).parse(DELAY_VARIABLE, given))


def interim_name(usual: str) -> str:
    return f"{usual}_respawned_{secrets.token_hex(4)}"


def usual_name(listed: str) -> str:
    """Of a node as the graph lists it."""
    return _INTERIM.sub("", listed)


def remapped_name(default: str, words: Sequence[str]) -> str:
    """The name that a command line gives a node. As in ROS, the first rule that fits it wins."""
    rule = re.compile(rf"(?:{default}:)?__(?:node|name):=(\w+)")
    return next((found[1] for word in words if (found := rule.fullmatch(word))), default)
