"""Scales covariances in each agent's own axes."""

import math

import numpy as np

from traj_agg_ros.core.density import NO_HEADING
from traj_agg_ros.core.frames import Array, Mixture
from traj_agg_ros.core.jit import helper, kernel
from traj_agg_ros.core.mixing.merging import definite
from traj_agg_ros.core.mixing.modes import Modes, pad, with_paths

ALONG, ACROSS, ANGLE, AXES = range(4)
_F = np.float32  # the loops over steps stay in it, so that they vectorise


def scaled(
    mixture: Mixture, modes: Modes, kinds: Array, ways: Array, scales: Array, lines: Array
) -> Mixture:
    """`scales` are by expert, first or later mode, kind, lead time and axis. `lines` join them."""
    assert mixture.covariances is not None
    factors = scales[..., : len(lines), :AXES].swapaxes(3, 4).astype(_F).reshape(-1, len(lines))
    factors, out = factors @ lines, np.empty_like(mixture.covariances)
    _scale(
        mixture.covariances, modes, kinds, ways, factors.reshape(*scales.shape[:3], AXES, -1), out
    )
    return with_paths(mixture, mixture.means, out)


@helper
def turned(xx: _F, xy: _F, yy: _F, cos: _F, sin: _F) -> tuple[_F, _F, _F]:
    """A covariance in the axes of the unit vector (cos, sin)."""
    along = cos * cos * xx + _F(2) * cos * sin * xy + sin * sin * yy
    across = sin * sin * xx - _F(2) * cos * sin * xy + cos * cos * yy
    return along, cos * sin * (yy - xx) + (cos * cos - sin * sin) * xy, across


@kernel
def _scale(terms: Array, modes: Modes, kinds: Array, ways: Array, by: Array, out: Array) -> None:
    """A heading stays known, or unknown."""
    assert terms.shape[2] == 4
    assert out.shape[2] == 4
    unknown = _F(NO_HEADING)
    for mode in range(len(terms)):
        agent = modes.owners[mode]
        own = by[modes.sources[mode], int(mode > modes.starts[agent]), kinds[agent]]
        cos, sin = _F(ways[agent].real), _F(ways[agent].imag)
        for step in range(modes.steps[mode]):
            xx, xy, yy = terms[mode, step, 0], terms[mode, step, 1], terms[mode, step, 2]
            xx, xy, yy = turned(xx, xy, yy, cos, sin)
            along, across = own[ALONG, step], own[ACROSS, step]
            xy *= _F(math.sqrt(along * across))
            xx, xy, yy = turned(xx * along, xy, yy * across, cos, -sin)
            out[mode, step, 0], out[mode, step, 1], out[mode, step, 2] = definite(xx, xy, yy)
            variance = terms[mode, step, 3]
            known = min(variance * own[ANGLE, step], _F(0.99) * unknown)
            out[mode, step, 3] = known if variance < unknown else variance
        pad(out, mode, modes.steps[mode])
