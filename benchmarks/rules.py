"""The rule-hierarchy expert must handle 50 agents within a 10 Hz frame."""

import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.measure import Row
from traj_agg_ros.core.frames import Array, Signals, SignalState
from traj_agg_ros.experts.host import Host
from traj_agg_ros.experts.spec import ExpertSpec
from traj_agg_ros.recordings.generator import generate
from traj_agg_ros.recordings.routes import intersection

_AGENTS, _FRAME = 50, 0.1
_PIECE = 20  # samples of a route in one lanelet


def run() -> Iterator[Row]:
    frames = generate("intersection", seconds=30, agents=_AGENTS).frames
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "map.xml"
        path.write_text(f'<commonRoad timeStepSize="0.1">{"".join(_lanelets())}</commonRoad>')
        for case, options in (("with a map", {"map": str(path)}), ("with no map", {})):
            host = Host(ExpertSpec("rule_hierarchy", options=options), lambda line: None)
            shares = []
            for frame in frames:
                states = np.array([SignalState.RED, SignalState.GREEN] * 2, np.uint8)
                start = time.perf_counter()
                host.add_signals(Signals(frame.stamp, np.arange(4, dtype=np.uint64), states))
                host.add_tracks(frame, frame.stamp)
                if host.predict() is None:
                    raise RuntimeError(f"the expert failed: {host.problems.details}")
                shares.append((time.perf_counter() - start) / _FRAME)
            for name, quantile in (("median", 0.5), ("99th percentile", 0.99)):
                share = float(np.quantile(shares, quantile))
                yield Row(f"rules, {_AGENTS} agents {case}, {name}", share, "of a frame", at_most=1)


def _lanelets() -> Iterator[str]:
    """The generated intersections' own routes, cut into lanelets, each route with a light."""

    def bound(side: str, points: Array) -> str:
        listed = "".join(f"<point><x>{p.real}</x><y>{p.imag}</y></point>" for p in points)
        return f"<{side}Bound>{listed}</{side}Bound>"

    site, key = intersection(), 0
    for copy in range(_AGENTS // len(site.classes) + 1):
        for route in np.flatnonzero(site.stop_lines > 0):
            samples = np.flatnonzero(np.diff(site.points[route]))
            for start in samples[:-1:_PIECE]:
                part = samples[start : start + _PIECE + 1]
                centre = site.points[route, part] + copy * site.spacing
                aside = 1.75j * site.directions[route, part]
                links = f'<successor ref="{key + 1}"/><speedLimit>13.9</speedLimit>'
                if start == 4 * _PIECE:
                    links += f'<trafficLightRef ref="{site.arms[route]}"/>'
                bounds = bound("left", centre + aside) + bound("right", centre - aside)
                yield f'<lanelet id="{key}">{bounds}{links}</lanelet>'
                key += 1
            key += 1  # so that the route's last link leads nowhere
