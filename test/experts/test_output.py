import re

import numpy as np
import pytest
from expert_trials import tracks_at

from traj_agg_ros.core.intake.checks import check_mixture
from traj_agg_ros.core.mixing.completion import completed
from traj_agg_ros.experts.output import to_mixture

TRACKS = tracks_at(0, [[600_000, 5_800_000, np.pi / 2], [600_010, 5_800_000, np.pi / 6]])
RANDOM = np.random.default_rng(0)
# Two agents, three modes and four steps, in each agent's frame.
AHEAD = RANDOM.normal(0, 3, (2, 3, 4, 2))
SIGMAS, RHO = RANDOM.uniform(0.2, 2, (2, 3, 4, 2)), RANDOM.uniform(-0.9, 0.9, (2, 3, 4))
SHARES = np.array([[0.5, 0.3, 0.2], [0.1, 0.1, 0.8]])
MATRICES = SIGMAS[..., None] * SIGMAS[..., None, :] * np.where(np.eye(2), 1, RHO[..., None, None])
TURNS = np.array([[[np.cos(a), -np.sin(a)], [np.sin(a), np.cos(a)]] for a in TRACKS.poses[:, 2]])
OFFSETS = np.einsum("aij,alkj->alki", TURNS, AHEAD)
ON_THE_MAP = np.einsum("aij,alkjm,anm->alkin", TURNS, MATRICES, TURNS)

FORMS = {
    "sigmas": (AHEAD, {"frame": "agent", "sigmas": SIGMAS, "rho": RHO}),
    "rho with an axis": (AHEAD, {"frame": "agent", "sigmas": SIGMAS, "rho": RHO[..., None]}),
    "matrices": (AHEAD, {"frame": "agent", "covariances": MATRICES}),
    "offsets": (OFFSETS, {"frame": "offset", "covariances": ON_THE_MAP}),
    "places": (
        OFFSETS + TRACKS.poses[:, None, None, :2],
        {"frame": "map", "covariances": ON_THE_MAP},
    ),
    "own headings": (OFFSETS, {"frame": "agent", "covariances": ON_THE_MAP, "headings": [0, 0]}),
    "another order": (
        AHEAD.transpose(2, 1, 0, 3),
        {"frame": "agent", "axes": "steps modes agents", "probabilities": SHARES.T}
        | {"sigmas": SIGMAS.transpose(2, 1, 0, 3), "rho": RHO.T},
    ),
}


def checked(paths, tracks=TRACKS, **keywords):
    mixture = to_mixture(tracks, 0.4, paths, **keywords)
    return check_mixture(mixture, lambda reason, detail: pytest.fail(detail))


def assert_is_the_mixture(mixture, tolerance=1e-5):
    close = np.testing.assert_allclose
    close(mixture.origins, TRACKS.poses[:, :2], rtol=0)
    close(mixture.probabilities, SHARES.ravel(), atol=tolerance)
    close(mixture.means[..., :2], OFFSETS.reshape(6, 4, 2), atol=tolerance)
    close(mixture.covariances[..., [0, 1, 1, 2]], ON_THE_MAP.reshape(6, 4, 4), atol=tolerance)
    assert np.isnan(mixture.means[..., 2]).all()


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_mixture(form):
    paths, keywords = FORMS[form]
    assert_is_the_mixture(checked(paths, **{"probabilities": SHARES} | keywords))


def test_tensors_may_have_gradients_a_short_type_or_come_in_a_list():
    torch = pytest.importorskip("torch")
    paths = list(torch.tensor(AHEAD, requires_grad=True))
    shares = torch.tensor(SHARES).half()
    spread = {"sigmas": torch.tensor(SIGMAS).bfloat16(), "rho": torch.tensor(RHO)}
    assert_is_the_mixture(checked(paths, frame="agent", probabilities=shares, **spread), 0.04)


def test_samples_are_equal_modes_and_one_path_needs_no_axis_for_modes():
    samples = checked(AHEAD.swapaxes(0, 1), frame="offset", axes="modes agents steps")
    assert samples.covariances is None
    np.testing.assert_allclose(samples.probabilities, 1 / 3)
    np.testing.assert_allclose(samples.means[4, :, :2], AHEAD[1, 1], rtol=1e-6)
    single = checked(AHEAD[:, 0], frame="offset", sigmas=[[[2, 3]]])
    assert (single.means.shape, single.covariances[1, 3].tolist()) == ((2, 4, 3), [4, 0, 9, 0])


@pytest.mark.parametrize(("sigmas", "variance"), [([1, 1, 0.5], 0.25), ([1, 1], None)])
def test_predicted_headings_are_turned_and_kept(sigmas, variance):
    paths = np.tile([1, 0, 0.25], (2, 4, 1))
    whole = completed(checked(paths, frame="agent", sigmas=[[sigmas]]), 1.0)
    np.testing.assert_allclose(whole.means[:, 0, 2], TRACKS.poses[:, 2] + 0.25, rtol=1e-6)
    assert whole.covariances[0, 0, 3] == variance if variance else whole.covariances[0, 0, 3] > 1


@pytest.mark.parametrize("frame", ["agent", "offset"])
@pytest.mark.parametrize(("sigmas", "rho"), [(1, 1), (1, 1.0000004), (1, 1.004), ([1, 0], 0)])
def test_a_singular_or_rounded_covariance_is_usable(frame, sigmas, rho):
    mixture = checked(AHEAD, frame=frame, sigmas=SIGMAS * sigmas, rho=np.sign(RHO) * rho)
    traces = ((SIGMAS * sigmas) ** 2).sum(-1).reshape(6, 4)
    np.testing.assert_allclose(mixture.covariances[..., [0, 2]].sum(-1), traces, rtol=1e-4)


def test_an_agent_with_no_heading_has_no_frame_and_no_agent_gives_an_empty_mixture():
    assert checked(AHEAD, frame="agent", headings=[np.nan, 0]).ids.tolist() == [1]
    nobody = checked(AHEAD[:0], TRACKS.select([]), frame="agent", sigmas=SIGMAS[:0])
    assert nobody.covariances.shape == (0, 4, 4)


WRONG = {
    "`paths` has the shape (3, 2, 4, 2), not (agents,": {"paths": AHEAD.swapaxes(0, 1)},
    "`paths` has the shape (2, 3, 2, 4), not": {"paths": AHEAD.swapaxes(2, 3)},
    "`paths` has the shape (2, 8)": {"paths": AHEAD[:, 0].reshape(2, 8)},
    "`paths` has parts of different shapes": {"paths": [AHEAD[0], AHEAD[1, :2]]},
    "flattened matrices": {"covariances": MATRICES.reshape(2, 3, 4, 4)},
    "Cholesky": {"covariances": np.linalg.cholesky(MATRICES)},
    "`sigmas` has the shape (4, 2)": {"sigmas": SIGMAS[0, 0]},
    "logarithms": {"sigmas": np.log(SIGMAS)},
    "tanh": {"sigmas": SIGMAS, "rho": 3 * RHO},
    "`sigmas` with `rho`": {"rho": RHO},
    "`probabilities` has the shape (3, 2)": {"probabilities": SHARES.T},
    "logits": {"probabilities": np.log(SHARES)},
    "m from their agents": {"frame": "map"},
    "none has a heading": {"headings": [np.nan, np.nan]},
    "`frame` must be": {"frame": "base_link"},
    "`axes` must": {"axes": "batch time"},
}


@pytest.mark.parametrize("cause", WRONG)
def test_a_mistake_is_named(cause):
    with pytest.raises(ValueError, match=re.escape(cause)):
        to_mixture(TRACKS, 0.4, **{"paths": AHEAD, "frame": "agent"} | WRONG[cause])
