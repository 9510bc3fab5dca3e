"""Cars on circles, an expert that knows they turn and one that does not, and faults to add."""

from dataclasses import dataclass, field, replace

import numpy as np

from traj_agg_ros.core import SECOND, Aggregator, Mixture, Settings, Tracks, Transform, Transforms

EPOCH = 1_700_000_000 * SECOND
EXPERTS = ("curved", "straight")
LEADS = np.arange(1, 31) / 10
_SPEEDS, _RATES = np.array([6.0, 8, 10, 12, 14]), np.array([0.3, -0.2, 0.25, -0.3, 0.2])
_CENTRES, _PHASES = 200 * np.arange(5) + 50j, np.arange(5.0)


def at(seconds):
    return EPOCH + round(seconds * SECOND)


def places(seconds):
    """Complex (cars, times)."""
    turned = np.exp(1j * (_PHASES[:, None] + np.outer(_RATES, seconds)))
    return _CENTRES[:, None] - 1j * (_SPEEDS / _RATES)[:, None] * turned


def tracks_at(seconds):
    here, headings = places([seconds])[:, 0], _PHASES + _RATES * seconds
    return Tracks(at(seconds), np.arange(5, dtype=np.uint64), np.c_[here.real, here.imag, headings])


def predict(tracks, turning, leads=LEADS):
    """With this share of each car's true rate of turn."""
    rates = (turning * _RATES[tracks.ids] + 1e-6)[:, None]
    headings = tracks.poses[:, 2:] + rates * leads
    turned = np.exp(1j * headings) - np.exp(1j * tracks.poses[:, 2:])
    paths = -1j * _SPEEDS[tracks.ids, None] / rates * turned
    variances = np.outer((0.1 + 0.3 * leads) ** 2, [1, 0, 1, 0.05])
    means = np.stack([paths.real, paths.imag, headings], axis=-1)[:, None]
    return Mixture.from_paths(tracks, 0.1, means, covariances=variances)


def messages(frames=120, period=0.1, turning=(0.9, 0.0)):
    """(arrival in seconds, source, message), with the experts a little after the tracker."""
    for frame in range(frames):
        tracks = tracks_at(frame * period)
        yield frame * period, "tracks", tracks
        for index, name in enumerate(EXPERTS):
            yield frame * period + (4 - index) / 1000, name, predict(tracks, turning[index])


def changed(events, source, change=lambda message: message, delay=0.0, every=1):
    """One source's messages changed, delayed, or thinned."""
    count = -1
    for arrival, name, message in events:
        if name != source:
            yield arrival, name, message
        elif (count := count + 1) % every == 0:
            yield arrival + delay, name, change(message)


def vehicle(seconds):
    """Our own place, as a complex number, and heading."""
    return 400 + 60 * np.exp(0.2j * seconds), 0.2 * seconds + np.pi / 2


def transforms(seconds):
    here, heading = vehicle(seconds)
    pose = here.real - 300, here.imag, 0, 0, 0, np.sin(heading / 2), np.cos(heading / 2)
    return Transforms([Transform("odom", "base_link", at(seconds), pose)])


STATIC = Transforms([Transform("map", "odom", 0, (300, 0, 0, 0, 0, 0, 1))], static=True)


def in_base_link(message):
    """Worked out apart from the product's own transforms."""
    here, heading = vehicle((message.stamp - EPOCH) / SECOND)
    turn = np.array([[np.cos(heading), -np.sin(heading)], [np.sin(heading), np.cos(heading)]])

    def turned(poses, shift=(0, 0)):
        return np.concatenate([(poses[..., :2] - shift) @ turn, poses[..., 2:] - heading], axis=-1)

    if isinstance(message, Tracks):
        fields = {"poses": turned(message.poses, (here.real, here.imag))}
    else:
        fields = {
            "origins": turned(message.origins, (here.real, here.imag)),
            "means": turned(message.means),
        }
    return replace(message, frame_id="base_link", **fields)


def seen_from_the_vehicle(events, *sources, delay=0.0, period=0.02):
    """With these sources in base_link, and /tf, which may come late."""
    events = list(events)
    yield -1, "/tf_static", STATIC
    for seconds in np.arange(-10, max(event[0] for event in events) / period + 2) * period:
        yield seconds + delay - 1e-6, "/tf", transforms(seconds)
    for arrival, name, message in events:
        yield arrival, name, in_base_link(message) if name in sources else message


@dataclass
class Run:
    aggregator: Aggregator
    frames: list = field(default_factory=list)
    delays: list = field(default_factory=list)  # seconds from each frame's stamp to its going out

    @property
    def stamps(self):
        return [frame.mixture.stamp for frame in self.frames]

    @property
    def problems(self):
        return set(self.aggregator.problems.counts)

    @property
    def weight(self):
        """Of the first expert, at the end."""
        return np.mean([frame.weights.weights[:, 0] for frame in self.frames[-10:]])

    @property
    def error(self):
        """The first mode's mean distance from the truth, in the last half of the run."""
        distances = []
        for mixture in (frame.mixture for frame in self.frames[len(self.frames) // 2 :]):
            truth = places((mixture.stamp - EPOCH) / SECOND + LEADS)[mixture.ids]
            paths = mixture.means[mixture.starts[:-1], :30, :2] + mixture.origins[:, None]
            distances.append(abs(paths @ [1, 1j] - truth).mean())
        return np.mean(distances)

    def detail(self, source, reason):
        return self.aggregator.problems.details[source, reason]


def play(events, experts=EXPERTS, **settings):
    """As a node would, with a timer for the deadlines."""
    run = Run(Aggregator(experts, Settings(**settings)))
    aggregator = run.aggregator

    def note(now, frames):
        run.frames += frames
        run.delays += [(now - frame.mixture.stamp) / SECOND for frame in frames]

    for arrival, source, message in [*sorted(events, key=lambda event: event[0]), (1e6, "", None)]:
        now = at(arrival)
        while (due := aggregator.next_deadline) is not None and due <= now:
            note(due, aggregator.poll(due))
        if isinstance(message, Transforms):
            note(now, aggregator.add_transforms(message, now))
        elif source == "tracks":
            note(now, aggregator.add_tracks(message, now))
        elif source in experts:
            note(now, aggregator.add_predictions(source, message, now))
    return run


def every_stamp(frames=120, period=0.1):
    return [at(frame * period) for frame in range(frames)]
