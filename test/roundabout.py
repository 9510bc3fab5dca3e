"""Cars on circles, an expert that knows they turn and one that does not, and faults to add."""

from dataclasses import dataclass, field

import numpy as np

from traj_agg_ros.core import SECOND, Aggregator, Mixture, Settings, Tracks, Transforms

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
