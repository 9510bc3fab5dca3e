"""How far earlier agents strayed from their velocity, at the same place, heading and speed.

Cells are laid out from the first agent seen, so the map's origin and axes do not matter. They are
hashed into a table of a fixed size, where a new cell takes over an old one's slot.
"""

import math
from typing import NamedTuple

import numpy as np

from traj_agg_ros.core.frames import Array
from traj_agg_ros.core.jit import helper, kernel

SLOTS = 16_411  # a prime
_CELL = 5.0  # metres
_HEADINGS, _SPEEDS, _CELLS = 8, 16, 2**20
_OFF_CENTRE = 0.37  # of a cell, so that lanes at round distances from the first are on no border
_PRIOR = 5.0  # samples of no error, which a cell starts with
_KEPT = 0.995  # at each sample


class Places(NamedTuple):
    anchor: Array  # complex (2,): the first agent's position and direction, which is 0 until then
    cells: Array  # int64 (SLOTS,): the cell in each slot, or −1
    sums: Array  # float32 (SLOTS, L, 3): of how far they strayed along and across, and the count


def new_places(leads: int) -> Places:
    return Places(np.zeros(2, complex), np.full(SLOTS, -1), np.zeros((SLOTS, leads, 3), np.float32))


@helper
def cell_of(places: Places, position: complex, direction: complex, speed: float) -> int:
    if places.anchor[1] == 0:
        places.anchor[0], places.anchor[1] = position, direction
    back = places.anchor[1].conjugate()
    place, way = (position - places.anchor[0]) * back * (1 / _CELL), direction * back
    heading = math.atan2(way.imag, way.real) * _HEADINGS / (2 * math.pi)
    cell = math.floor(place.real + _OFF_CENTRE) % _CELLS * _CELLS
    cell = (cell + math.floor(place.imag + _OFF_CENTRE) % _CELLS) * _HEADINGS
    cell = (cell + math.floor(heading + 0.5) % _HEADINGS) * _SPEEDS
    return cell + min(int(math.sqrt(speed + _OFF_CENTRE)), _SPEEDS - 1)


@helper
def recall(places: Places, cell: int, lead: int) -> complex:
    slot, sums = cell % SLOTS, places.sums
    if places.cells[slot] != cell:
        return 0j
    return complex(sums[slot, lead, 0], sums[slot, lead, 1]) * (1 / (sums[slot, lead, 2] + _PRIOR))


@kernel
def note(places: Places, cells: Array, lead: int, strayed: Array, most: float) -> None:
    """`strayed` (A,) is NaN where unknown, and counts up to `most` metres on each axis."""
    sums = places.sums
    for agent in range(len(cells)):
        slot, along, across = cells[agent] % SLOTS, strayed[agent].real, strayed[agent].imag
        if math.isnan(along):
            continue
        if places.cells[slot] != cells[agent]:
            places.cells[slot] = cells[agent]
            for other in range(sums.shape[1]):
                sums[slot, other, 0] = sums[slot, other, 1] = sums[slot, other, 2] = 0
        sums[slot, lead, 0] = _KEPT * sums[slot, lead, 0] + min(max(along, -most), most)
        sums[slot, lead, 1] = _KEPT * sums[slot, lead, 1] + min(max(across, -most), most)
        sums[slot, lead, 2] = _KEPT * sums[slot, lead, 2] + 1
