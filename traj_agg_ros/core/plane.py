"""Vectors in the plane as complex numbers, for kernels."""

import math

from traj_agg_ros.core.jit import helper


@helper
def length(vector: complex) -> float:
    return math.sqrt(vector.real * vector.real + vector.imag * vector.imag)


@helper
def facing(heading: float) -> complex:
    """The unit vector along a heading, or 0 if that is unknown."""
    return 0j if math.isnan(heading) else complex(math.cos(heading), math.sin(heading))


@helper
def unit(vector: complex) -> complex:
    """0 for a vector that is too short to have a direction."""
    size = length(vector)
    return vector * (1 / size) if size > 1e-3 else 0j
