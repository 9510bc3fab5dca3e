"""Small models of how Autoware's planner uses an object's paths, and what the guard promises."""

from typing import NamedTuple

import numpy as np

from traj_agg_ros.core import SECOND, AgentClass, Mixture
from traj_agg_ros.interfaces.autoware.cdr import poses_and_twists
from traj_agg_ros.interfaces.autoware.incoming import poses_of


class Path(NamedTuple):
    points: np.ndarray  # complex, from the present on
    seconds: float
    confidence: float

    @property
    def times(self):
        return np.linspace(0, self.seconds, len(self.points))

    @property
    def travelled(self):
        return np.append(0, abs(np.diff(self.points)).cumsum())

    def at(self, times):
        return np.interp(times, self.times, self.points)


RULES = {
    "all": list,
    "the first": lambda paths: paths[:1],
    "the first of the highest": lambda paths: [max(paths, key=lambda path: path.confidence)],
    "highest, with ties": lambda paths: [
        path for path in paths if path.confidence == max(other.confidence for other in paths)
    ],
    "at least 0.05": lambda paths: [path for path in paths if path.confidence >= 0.05],
    "at least 0.1": lambda paths: [path for path in paths if path.confidence >= 0.1],
}
BY_CONFIDENCE = {name: rule for name, rule in RULES.items() if name != "the first"}


class Obstacle(NamedTuple):
    label: int
    first_label: int
    velocity: complex  # in its body frame
    paths: list


class Ego(NamedTuple):
    """It drives along a straight lane."""

    start: complex
    heading: float
    speed: float

    def in_lane(self, path, half_width=2):
        """The path's points, with x along the lane, and the mask of those that are in it."""
        points = (path.points - self.start) * np.exp(-1j * self.heading)
        return points, (abs(points.imag) < half_width) & (points.real > 0)

    def meets(self, path, margin, half_width=2):
        points, inside = self.in_lane(path, half_width)
        return (inside & (abs(points.real / self.speed - path.times) < margin)).any()


def stops_for(rule, margin=np.inf):
    return lambda ego, obstacle: any(ego.meets(p, margin) for p in RULES[rule](obstacle.paths))


VULNERABLE = AgentClass.PEDESTRIAN, AgentClass.BICYCLE, AgentClass.MOTORCYCLE


def blind_spot(ego, obstacle):
    return obstacle.first_label in VULNERABLE and stops_for("all", 2)(ego, obstacle)


def run_out(ego, obstacle):
    heeded = obstacle.label in VULNERABLE
    moving = obstacle.velocity.real > 0.25
    return heeded and moving and stops_for("highest, with ties", 0.5)(ego, obstacle)


def lane_change(ego, obstacle):
    """Any path into the target lane makes it a target. Its highest must then keep a distance."""
    (highest,) = RULES["the first of the highest"](obstacle.paths)
    return stops_for("all")(ego, obstacle) and ego.meets(highest, 3, half_width=4)


def crosswalk(ego, obstacle):
    """Only the collision point nearest to the ego vehicle counts, which may be a harmless one."""
    users, collisions = (*VULNERABLE, AgentClass.UNKNOWN), []
    for path in obstacle.paths if obstacle.first_label in users else ():
        points, inside = ego.in_lane(path)
        if inside.any():
            collisions.append((points.real[inside][0], path.travelled[inside][0]))
    if not collisions:
        return False
    ego_distance, distance = min(collisions)
    return distance / max(abs(obstacle.velocity), 1.39) <= ego_distance / ego.speed + 4


def avoids_area(ego, obstacle):
    """One hull around all its paths, which is ignored if it covers the lane."""
    across = np.concatenate([ego.in_lane(path)[0].imag for path in obstacle.paths])
    near, covers = abs(across).min() < 3, across.min() < -2 and across.max() > 2
    heeded = obstacle.first_label in (AgentClass.PEDESTRIAN, AgentClass.BICYCLE, AgentClass.UNKNOWN)
    return heeded and near and not covers


#: Whether each module gives way. These must decide just as they would without us.
UNMOVED = {
    "obstacle_stop, obstacle_cruise, obstacle_slow_down": stops_for("the first of the highest", 1),
    "static_obstacle_avoidance, the validator": stops_for("the first of the highest", 3),
    "dynamic_obstacle_avoidance, its class": stops_for("the first of the highest"),
    "dynamic_obstacle_avoidance, its area": avoids_area,
    "run_out": run_out,
    "blind_spot": blind_spot,
    "crosswalk": crosswalk,
}
#: And these may give way more often.
WARIER = {
    "out_of_lane": stops_for("at least 0.1", 1),
    "intersection, roundabout": stops_for("at least 0.05", 4),
    "lane_change": lane_change,
    "start_planner, goal_planner": stops_for("all", 2),
    "drivable area expansion": stops_for("all"),
}


def obstacles(message):
    paths, twists = planner_paths(message), poses_and_twists(message.objects)[1]
    return [
        Obstacle(item.label, item.first_label, complex(*twist[:2]), paths[item.uuid])
        for item, twist in zip(message.objects, twists, strict=True)
    ]


def assert_kept(alone, ours, age=0.0, rules=RULES, lost=0.0):
    """Each rule takes the paths that it did, as of `age` later, but for the last `lost` seconds."""
    for name, rule in rules.items():
        for path in rule(alone):
            assert any(follows(other, path, age, lost) for other in rule(ours)), name


def assert_adjusting(aggregator):
    """Or a test would say nothing of the correction and the calibration.

    The correction's size counts only agents that the guarded expert has no paths for.
    """
    assert aggregator.correction.size > 0.1
    assert any(abs(status.calibration - 1) > 0.1 for status in aggregator.status().values())


def assert_all_kept(predicted, message):
    ours = planner_paths(message)
    for id_, paths in planner_paths(predicted).items():
        if paths:
            assert_kept(paths, ours[id_], (message.stamp - predicted.stamp) / SECOND)


def planner_paths(message):
    return {
        item.uuid: [
            Path(
                poses_of([path])[:, :2] @ [1, 1j],
                (path.length - 1) * path.time_step / SECOND,
                path.confidence,
            )
            for path in paths
        ]
        for item, paths in zip(message.objects, message.paths, strict=True)
    }


def follows(ours, own, age, lost):
    """At each of its poses it is where `own` is at that time, and it lasts until that ends."""
    return (
        abs(ours.points - own.at(ours.times + age))[1:].max() < 1e-3
        and -1e-4 < own.seconds - age - ours.seconds < lost + 1e-4
    )


def paths_of(mixture, agent):
    (row,) = np.flatnonzero(mixture.ids == agent)
    return [
        Path(
            np.append(0, mixture.means[mode, : mixture.lengths[mode], :2] @ [1, 1j])
            + mixture.origins[row] @ [1, 1j],
            mixture.lengths[mode] * mixture.time_step,
            float(mixture.probabilities[mode]),
        )
        for mode in range(*mixture.starts[row : row + 2])
    ]


def forks(tracks, random):
    """Arcs of different lengths, with ties and with probabilities at the cut-offs."""
    splits = [[1], [1] * 3, [1] * 10, [1] * 24, [1, 2, 17], [9, 1, 1, 9], [2, 3, 45, 50]]
    parts = [np.array(splits[i], float) for i in random.integers(len(splits), size=len(tracks.ids))]
    probabilities = np.concatenate([part / part.sum() for part in parts]).astype(np.float32)
    modes = len(probabilities)
    headings = random.uniform(-0.1, 0.1, (modes, 1)) * np.arange(20)
    points = np.cumsum(random.uniform(4.5, 5.5, (modes, 1)) * np.exp(1j * headings), axis=1)
    means = np.stack([points.real, points.imag, headings], axis=2).astype(np.float32)
    lengths = random.integers(4, 21, modes).astype(np.uint32)
    means[np.arange(20) >= lengths[:, None]] = np.nan
    counts = np.array([len(part) for part in parts], np.uint32)
    origins = tracks.poses[:, :2]
    return Mixture(
        tracks.stamp, 0.5, tracks.ids, counts, origins, probabilities, means, None, lengths
    )
