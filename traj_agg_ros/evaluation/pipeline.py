"""Evaluates one bag: replay it, score it, and sum it up."""

import math
from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from dataclasses import asdict
from tempfile import TemporaryFile

from traj_agg_ros.core.aggregator import Aggregator
from traj_agg_ros.core.frames import Aggregate, Mixture
from traj_agg_ros.core.problems import TRACKS
from traj_agg_ros.evaluation.census import MOST_SILENT, Census
from traj_agg_ros.evaluation.following import Astray, Follower
from traj_agg_ros.evaluation.hosting import hosted_topic
from traj_agg_ros.evaluation.job import AGGREGATE, HINDSIGHT, UNIFORM, Job, Result
from traj_agg_ros.evaluation.live import LiveMatch
from traj_agg_ros.evaluation.planner_output import (
    PlannerOutput,
    own_tracks,
    planner_output,
    predictor_topics,
)
from traj_agg_ros.evaluation.planning.review import Review
from traj_agg_ros.evaluation.problem_times import ProblemTimes
from traj_agg_ros.evaluation.replay import Event, Progress, play
from traj_agg_ros.evaluation.runs import plan_runs
from traj_agg_ros.evaluation.scoring.comparison import plan_comparison
from traj_agg_ros.evaluation.scoring.gains import gains
from traj_agg_ros.evaluation.scoring.hindsight import hindsight_weights
from traj_agg_ros.evaluation.scoring.ledger import Ledger
from traj_agg_ros.evaluation.scoring.scenes import Scenes
from traj_agg_ros.evaluation.scoring.scorer import Scorer
from traj_agg_ros.evaluation.scoring.split import Ladder, split
from traj_agg_ros.evaluation.scoring.tally import Tally
from traj_agg_ros.evaluation.start import Start
from traj_agg_ros.evaluation.tables import curves_of, planner_parts, tables_of, unpredicted_parts
from traj_agg_ros.interfaces.outputs import Outputs
from traj_agg_ros.recordings.bags import BagReader, BagWriter
from traj_agg_ros.recordings.bags.topics import expert_topics, mute_experts, tracks_topic

_REPLAY_SHARE = 0.85  # of the work, for the progress bar


def evaluate_bag(job: Job, progress: Progress = lambda share: None) -> Result:
    try:
        return _evaluate(job, progress, astray=False)
    except Astray:
        return _evaluate(job, progress, astray=True)


def _evaluate(job: Job, progress: Progress, astray: bool) -> Result:
    with ExitStack() as stack:
        bag = stack.enter_context(BagReader(job.bag))
        tracks, topics = _topics(bag, job)
        start = Start(bag, job, tracks, topics, astray)
        topics = start.topics
        hosted = {n: spec for n, spec in job.hosted.items() if topics.get(n) == hosted_topic(n)}
        variants = [AGGREGATE, *(f"{AGGREGATE} ({label})" for label in list(start.variants)[1:])]
        experts = _model_names(list(topics), [*variants, UNIFORM, HINDSIGHT])
        aggregators, rungs = plan_runs(topics, experts, list(start.variants.values()), job.split)
        start.restore(aggregators)
        first, settings = aggregators[0], aggregators[0].settings
        ledger = Ledger(stack.enter_context(TemporaryFile()), stack.enter_context(TemporaryFile()))
        runs = max([len(variants) - 1, *rungs.values()]) + 1
        scorer = Scorer(settings, len(variants), runs, job.horizon, ledger)
        output = stack.enter_context(BagWriter(job.output, job.overwrite)) if job.output else None
        planner = None
        if output and job.bridge:
            planner = planner_output(bag, job.bridge, tracks, topics, output)

        # Replay, and note every error as its truth comes in.
        live = LiveMatch(start.live_topic)
        follower, census = Follower(bag, start, live, first), Census(scorer.truth, first.experts)
        times = ProblemTimes(first.problems, dict.fromkeys(start.shadows, aggregators[-1].problems))
        events = play(
            bag, tracks, topics, aggregators, lambda share: progress(share * _REPLAY_SHARE),
            hosted, live.topic,
        )  # fmt: skip
        _replay(events, first, follower, scorer, census, live, times, output, planner)

        # With the whole bag seen, settle who is compared, and sum up.
        comparison = plan_comparison(
            ledger, scorer.horizons, len(topics), len(variants), job.horizon
        )
        rivals = [e for name, e in zip(topics, experts, strict=True) if name not in start.shadows]
        hindsight = hindsight_weights(ledger, comparison, len(topics))
        tally = Tally(comparison, hindsight, ledger.frames, settings)
        ladder = Ladder(comparison, experts, rivals, rungs)
        review = Review(comparison, hindsight, job.headway, [e in rivals for e in experts])
        scenes = Scenes(job.scenes, ledger.frames, comparison.horizon)
        for done, (outline, detail) in enumerate(ledger, 1):
            scenes.offer(detail.snapshot)
            scores = tally.add(outline, detail, review.add(detail.snapshot))
            if job.split:
                ladder.add(outline, detail, scores)
            progress(_REPLAY_SHARE + (1 - _REPLAY_SHARE) * done / ledger.frames)
        for worst in review.worst.values():
            for incident in worst.incidents:
                scenes.add_incident(incident.snapshot, incident.agent)

    models = [*experts, *variants, UNIFORM, HINDSIGHT]
    by_track = tally.by_track[tally.by_track[:, -1, -1] > 0]
    compared = tally.compared[comparison.main]
    sums = {name: by_track[:, index] for index, name in enumerate(models) if compared[index]}
    if not len(by_track):
        bag.warn("nothing_scored", "no prediction is followed by tracks for its whole horizon")
    silent = {n: share for n, share in census.silent().items() if n not in settings.left_out}
    if not (job.chosen or topics.keys() & job.listed or start.summary["settings"] == "bag"):
        mute = mute_experts(bag, tracks)  # only the bag says who should have answered
        silent |= {name: 1.0 for name in mute if name not in (*topics, *settings.left_out)}
    for name, share in silent.items():
        if share > MOST_SILENT and topics.get(name) != "":  # a missing topic has its own warning
            bag.warn("silent_expert", f"the expert {name} was silent for {share:.0%} of the drive")
    tables = tables_of(tally, comparison, models)
    totals = dict(zip(models, review.tally.totals, strict=True))
    summary = {
        "bag": str(job.bag),
        "tracks_topic": tracks,
        "experts": {
            name: {
                "model": model,
                "topic": topics[name] or None,
                "hosted": name in hosted,
                "shadow": name in start.shadows,
            }
            for name, model in zip(first.experts, experts, strict=True)
        },
        "settings": {
            model: {"label": label, **asdict(own)}
            for model, (label, own) in zip(variants, start.variants.items(), strict=True)
        },
        "start": start.summary,
        "live": live.summary(),
        "seconds": round(scorer.elapsed, 3),
        "frames": ledger.frames,
        "horizon": comparison.horizon or None,
        "longest_horizon": max(scorer.horizons, default=None),
        **tables,
        "silent": silent,
        "events": census.events,
        **planner_parts(tables["models"], totals, job.headway),
        **unpredicted_parts(scorer.unpredicted.count, scorer.unpredicted.tracked),
        "worst": review.moments(),
        "gains": gains(sums, rivals, variants),
        "split": split(ladder.tracks),
        "resampled": len(by_track),
        "final_weights": dict(zip(first.experts, first.shared_weights.tolist(), strict=True)),
        "final_calibration": {n: _known(s.calibration) for n, s in first.status().items()},
        "final_correction": {k: _known(v) for k, v in first.correction._asdict().items()},
        "hindsight_weights": dict(zip(first.experts, hindsight.tolist(), strict=True)),
        **times.summary(bag, {**topics, TRACKS: tracks}),
    }
    return Result(
        summary, sums, ladder.tracks, curves_of(tally, models), scenes.kept, first.state(), totals
    )


def _replay(
    events: Iterable[Event],
    aggregator: Aggregator,
    follower: Follower,
    scorer: Scorer,
    census: Census,
    live: LiveMatch,
    times: ProblemTimes,
    output: BagWriter | None,
    planner: PlannerOutput | None,
) -> None:
    outputs = Outputs(aggregator)
    for now, run, item in events:
        times.note(now)
        if isinstance(item, Aggregate):
            scorer.add_aggregate(run, item)
        if run > 0:
            continue
        if planner:
            planner.advance(now)
        published, placed = [], []
        if isinstance(item, Aggregate):
            published.append(item)
            live.add("replayed", item.mixture)
            census.add_aggregate(item)
            if planner:
                planner.add_aggregate(item.mixture, now)
        elif isinstance(item, Mixture):
            live.add("live", item)
        else:
            placed = [("tracks", tracks) for tracks in scorer.add_tracks(item, now)]
            for _, tracks in placed:
                census.add_tracks(tracks)
        if output:
            for topic, frame in (*placed, *outputs.of(*published), *outputs.state()):
                output.write(topic, frame, now)
        follower.advance(now, published[0].mixture.stamp if published else None)
    follower.finish()
    scorer.flush()
    times.note()
    if planner:
        planner.finish()


def _topics(bag: BagReader, job: Job) -> tuple[str, dict[str, str]]:
    """The topic of the tracks, and each expert's by its name."""
    chosen, known = job.tracks, {name: hosted_topic(name) for name in job.hosted}
    if job.bridge:
        chosen = chosen or own_tracks(bag, job.bridge)
        known = predictor_topics(bag, job.bridge) | known
    tracks = tracks_topic(bag, chosen)
    return tracks, expert_topics(bag, tracks, job.chosen, job.listed, known)


def _known(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None


def _model_names(experts: Sequence[str], ours: Sequence[str]) -> list[str]:
    """Each expert's row. It is the expert's name, unless one of our own rows has that."""
    names = []
    for expert in experts:
        name = expert
        while name in ours or name in names or (name != expert and name in experts):
            name += " (expert)"
        names.append(name)
    return names
