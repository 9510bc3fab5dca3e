"""Makes one frame's aggregate from its answers."""

import numpy as np

from traj_agg_ros.core.frames import Aggregate, Mixture, Weights, nanoseconds
from traj_agg_ros.core.intake.alignment import Frame
from traj_agg_ros.core.learning.online import Trust, lead_steps
from traj_agg_ros.core.mixing.modes import Pool
from traj_agg_ros.core.mixing.ordering import comparison_steps, rank
from traj_agg_ros.core.mixing.resampling import affordable_steps, output_grid, resample
from traj_agg_ros.core.mixing.sampling import draw
from traj_agg_ros.core.mixing.spread import with_spread
from traj_agg_ros.core.problems import Problems
from traj_agg_ros.core.settings import Settings


def mix(
    frame: Frame, experts: tuple[str, ...], trust: Trust, settings: Settings, problems: Problems
) -> Aggregate:
    stamp = frame.stamp
    frame_id = next(iter(frame.answers.values())).frame_id

    # Learn from every track up to this frame's time, and from none after it.
    trust.learn_until(stamp + nanoseconds(settings.stamp_tolerance))

    # Put the answers on one grid, and index their modes by agent.
    answers, time_step, steps = _on_one_grid(frame, experts, settings, problems)
    gaussian = {
        index: with_spread(answers[name], settings.spread)
        for index, name in enumerate(experts)
        if name in answers
    }
    pool = Pool(gaussian, len(experts), steps, trust.agents)
    modes = pool.modes

    # Weigh the experts for each agent, and keep what is needed to score them later.
    weights, shared = trust.weigh(pool.rows, pool.awake)
    leads = lead_steps(settings.lead_times, time_step, steps)
    middle, end = comparison_steps(steps)
    poses = pool.poses_at(sorted({*leads, middle, end}))
    trust.remember(stamp, time_step, {step: poses[step] for step in leads}, modes, weights)

    # A mode's probability is its expert's weight times its own. List the best first.
    slots, probabilities, counts = rank(
        modes, weights, poses[middle], poses[end], settings.mode_order == "expected_error",
        settings.max_modes, settings.mode_separation,
    )  # fmt: skip
    means, covariances = pool.gather(slots)
    mode_steps = modes.steps.take(slots) if pool.ragged else None
    mixture = Mixture(
        stamp, time_step, modes.ids.copy(), counts, modes.origins.copy(), probabilities, means,
        covariances, mode_steps, modes.sources.take(slots), frame_id,
    )  # fmt: skip
    if settings.samples:
        mixture = draw(mixture, settings.samples)
    applied = Weights(
        stamp, experts, shared.astype(np.float32), mixture.ids, weights.astype(np.float32), frame_id
    )
    return Aggregate(mixture, applied, answers)


def _on_one_grid(
    frame: Frame, experts: tuple[str, ...], settings: Settings, problems: Problems
) -> tuple[dict[str, Mixture], float, int]:
    given = {
        name: frame.answers[name]
        for name in experts
        if name in frame.answers and len(frame.answers[name].ids)
    }
    time_step, wanted = output_grid(given.values(), settings)
    steps = min(wanted, affordable_steps(given.values()))
    answers = {}
    for name, answer in given.items():
        answers[name] = resample(answer, frame.stamp, time_step, steps)
        if len(answers[name].ids) < len(answer.ids):
            problems.add(name, "too_short", f"a mode ends before the first step, {time_step:g} s")
        if steps < wanted and answer.steps * answer.time_step > steps * time_step:
            problems.add(name, "over_limit", f"cut to {steps} steps of {time_step:g} s")
    return answers, time_step, steps
