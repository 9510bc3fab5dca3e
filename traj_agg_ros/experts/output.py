"""From the arrays that a model returns to a `Mixture`."""

from typing import Any, Literal

import numpy as np

from traj_agg_ros.core.density import NO_HEADING
from traj_agg_ros.core.frames import Array, Mixture, Tracks
from traj_agg_ros.core.intake.checks import ROUNDING, mended
from traj_agg_ros.core.intake.matching import furthest_start

_AXES = ("agents", "modes", "steps")
_FRAMES = ("map", "offset", "agent")


def to_mixture(
    tracks: Tracks,
    time_step: float,
    paths: Any,
    *,
    frame: Literal["map", "offset", "agent"],
    probabilities: Any = None,
    sigmas: Any = None,
    rho: Any = None,
    covariances: Any = None,
    axes: str = "",
    headings: Any = None,
) -> Mixture:
    """A mixture for the agents of `tracks`, from NumPy arrays, torch tensors or lists.

    `paths` is (agents, modes, steps, 2) or (agents, steps, 2), and may have a heading after x and
    y. Samples are modes with no `probabilities`. `axes` gives another order, such as
    "steps agents", for every array. Uncertainty is either `sigmas` with `rho`, or `covariances` as
    matrices. `frame` says what x and y are: places on the map, offsets from the agent along the
    map's axes, or offsets ahead and to its left, going by `headings` or else the tracked ones.

    Raises ValueError, naming the argument, for whatever could be read in another way.
    """
    if frame not in _FRAMES:
        raise ValueError(f"`frame` must be one of {', '.join(_FRAMES)}, not {frame!r}")
    given = _numbers("paths", paths)
    shapes = _Shapes(axes, given.shape, len(tracks.ids))
    poses = shapes.arranged("paths", given, _AXES, (2,), (3,))
    places = poses[..., 0] + 1j * poses[..., 1]
    facing = poses[..., 2] if poses.shape[-1] == 3 else np.full(places.shape, np.nan)
    terms = _covariance_terms(shapes, sigmas, rho, covariances)

    keep = np.ones(len(tracks.ids), bool)
    if frame == "map":
        places = places - (tracks.poses[:, 0] + 1j * tracks.poses[:, 1])[:, None, None]
    if frame == "agent":
        angles = _angles(shapes, tracks, headings)
        keep, angles = np.isfinite(angles), angles[:, None, None]
        places, facing = places * np.exp(1j * angles), facing + angles
        terms = None if terms is None else _turned(terms, angles)
    elif headings is not None:
        raise ValueError('`headings` are for frame="agent". Predicted headings go in `paths`')
    _check_starts(places[keep], time_step, frame)

    if terms is not None:  # a variance of 0 would mean that there is no heading
        terms[np.isfinite(facing) & (terms[..., 3] == 0), 3] = NO_HEADING
    means = np.stack([places.real, places.imag, facing], axis=-1)
    mixture = Mixture.from_paths(tracks, float(time_step), means, _shares(shapes, probabilities))
    if terms is not None:
        mixture.covariances = mended(terms).reshape(*mixture.means.shape[:2], 4)
    return mixture if keep.all() else mixture.select(keep)


class _Shapes:
    """The order and the lengths of the leading axes, which `paths` sets for every array."""

    def __init__(self, axes: str, paths: tuple[int, ...], agents: int) -> None:
        usual = ["agents", "steps"] if len(paths) == 3 else list(_AXES)
        self._order = axes.replace(",", " ").split() or usual
        if sorted(self._order) not in (sorted(_AXES), ["agents", "steps"]):
            raise ValueError(f"`axes` must name agents, steps and perhaps modes, not {axes!r}")
        self._lengths = dict(zip(self._order, paths, strict=False))
        if len(paths) != len(self._order) + 1 or self._lengths["agents"] != agents:
            raise ValueError(
                f"`paths` has the shape {paths}, not ({', '.join(self._order)}, 2) with {agents} "
                'agents. Give another order as in axes="modes agents steps"'
            )

    def arranged(
        self, name: str, values: Any, axes: tuple[str, ...], *tails: tuple[int, ...]
    ) -> Array:
        """With `axes` first, and then one of `tails`. An axis of length 1 is repeated."""
        array, order = _numbers(name, values), [axis for axis in self._order if axis in axes]
        lengths = tuple(self._lengths[axis] for axis in order)
        head, tail = array.shape[: len(order)], array.shape[len(order) :]
        fits = len(head) == len(order) and all(
            n in (1, m) for n, m in zip(head, lengths, strict=True)
        )
        if not (fits and tail in tails):
            wanted = " or ".join(str(lengths + each) for each in tails)
            hint = f", whose first axes are {', '.join(order)}" if order else ""
            if name == "covariances" and array.shape[-1:] == (4,):
                hint += ". If these are flattened matrices, reshape them"
            raise ValueError(f"`{name}` has the shape {array.shape}, not {wanted}{hint}")
        array = np.broadcast_to(array, lengths + tail)
        if "modes" in axes and "modes" not in order:
            array, order = array[None], ["modes", *order]
        return np.moveaxis(array, [order.index(axis) for axis in axes], range(len(axes)))


def _numbers(name: str, values: Any) -> Array:
    if hasattr(values, "detach"):  # a tensor: on any device, of any type, perhaps with gradients
        return values.detach().cpu().double().numpy()
    if isinstance(values, list | tuple) and values and not np.isscalar(values[0]):
        parts = [_numbers(name, part) for part in values]
        if len(shapes := {part.shape for part in parts}) > 1:
            raise ValueError(f"`{name}` has parts of different shapes: {sorted(shapes)}")
        return np.stack(parts)
    try:
        return np.asarray(values, float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"`{name}` is not an array of numbers: {error}") from error


def _angles(shapes: _Shapes, tracks: Tracks, headings: Any) -> Array:
    given = tracks.poses[:, 2] if headings is None else headings
    angles = shapes.arranged("headings", given, ("agents",), ())
    if len(angles) and not np.isfinite(angles).any():
        raise ValueError(
            'frame="agent" needs to know which way agents face, and none has a heading. Give as '
            "`headings` the angles that you turned the model's input by"
        )
    return angles


def _shares(shapes: _Shapes, probabilities: Any) -> Array | None:
    if probabilities is None:
        return None
    shares = shapes.arranged("probabilities", probabilities, ("agents", "modes"), ())
    if (shares < 0).any():
        raise ValueError("`probabilities` are negative. If they are logits, take their softmax")
    return shares


def _covariance_terms(shapes: _Shapes, sigmas: Any, rho: Any, covariances: Any) -> Array | None:
    """(A, L, K, 4): var x, cov xy, var y, and the heading's variance or 0."""
    if (sigmas is not None and covariances is not None) or (sigmas is None and rho is not None):
        raise ValueError("give `sigmas`, `sigmas` with `rho`, or `covariances`")
    if covariances is not None:
        matrices = shapes.arranged("covariances", covariances, _AXES, (2, 2), (3, 3))
        variances, xy = matrices.diagonal(axis1=-2, axis2=-1), matrices[..., 0, 1]
        if (np.abs(xy - matrices[..., 1, 0]) > 0.01 * np.abs(variances[..., :2]).sum(-1)).any():
            raise ValueError(
                "`covariances` are not symmetric. For a Cholesky factor L, give L @ L.T"
            )
    elif sigmas is not None:
        deviations = shapes.arranged("sigmas", sigmas, _AXES, (2,), (3,))
        if (deviations < 0).any():
            raise ValueError("`sigmas` are negative. If they are logarithms, take their exp")
        variances, xy = deviations**2, deviations[..., 0] * deviations[..., 1]
        correlations = 0 * xy if rho is None else shapes.arranged("rho", rho, _AXES, (), (1,))
        if (np.abs(correlations) > 1 + ROUNDING).any():
            raise ValueError("`rho` is beyond ±1. If it is a network's raw output, take its tanh")
        xy *= correlations.clip(-1, 1).reshape(xy.shape)
    else:
        return None
    of_heading = variances[..., 2] if variances.shape[-1] == 3 else np.zeros(xy.shape)
    return np.stack([variances[..., 0], xy, variances[..., 1], of_heading], axis=-1)


def _turned(terms: Array, angles: Array) -> Array:
    xx, xy, yy, of_heading = np.moveaxis(terms, -1, 0)
    mean, swing = (xx + yy) / 2, ((xx - yy) / 2 + 1j * xy) * np.exp(2j * angles)
    return np.stack([mean + swing.real, swing.imag, mean - swing.real, of_heading], axis=-1)


def _check_starts(offsets: Array, time_step: float, frame: str) -> None:
    starts = np.abs(offsets[..., :1])
    starts = starts[np.isfinite(starts)]
    if len(starts) and (usual := np.median(starts)) > furthest_start(time_step):
        raise ValueError(
            f'with frame="{frame}", `paths` start {usual:.0f} m from their agents. Are they in '
            "another frame, or not in metres?"
        )
