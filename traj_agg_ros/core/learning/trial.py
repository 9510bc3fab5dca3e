"""What share of a move has been helping. The correction and the steadying both fade by it.

Each move is judged against a truth that came later, so this is a test on unseen data. The share a
minimises Σ |error − a · move| − price · a · Σ |move|, by reweighted least squares.
"""

from traj_agg_ros.core.frames import Array
from traj_agg_ros.core.jit import helper
from traj_agg_ros.core.plane import length

_PRODUCTS, _SQUARES, _LENGTHS, TRIAL_SUMS = range(4)


@helper
def add_trial(
    sums: Array, error: complex, move: complex, made: complex, seconds: float, floor: float
) -> None:
    """`error` is the truth less the path before the `move`, of which `made` was made."""
    weight = 1 / ((length(error - made) + floor * seconds) * seconds)
    sums[_PRODUCTS] += weight * (error * move.conjugate()).real
    sums[_SQUARES] += weight * (move * move.conjugate()).real
    sums[_LENGTHS] += length(move) / seconds


@helper
def helpful_share(sums: Array, price: float, floor: float) -> float:
    """It is 1 until there is evidence. `price` is the metres of error that a metre is worth."""
    return max((sums[_PRODUCTS] + price * sums[_LENGTHS] + floor) / (sums[_SQUARES] + floor), 0.0)
