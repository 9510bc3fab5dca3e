"""The mean error of earlier predictions at the same place, heading and speed.

Cells are laid out from the first agent seen, so the map's origin and axes do not matter. They are
hashed into a table of a fixed size, where a new cell takes over an old one's slot.
"""

import math
from typing import NamedTuple

import numpy as np

from traj_agg_ros.core.frames import Array
from traj_agg_ros.core.jit import helper

SLOTS = 16_411  # a prime
_CELL = 5.0  # metres
_HEADINGS, _SPEEDS, _CELLS = 8, 16, 2**20
_OFF_CENTRE = 0.37  # of a cell, so that lanes at round distances from the first are on no border
_PRIOR = 5.0  # samples of no error, which a cell starts with
_KEPT = 0.995  # at each sample


class Places(NamedTuple):
    anchor: Array  # complex (2,): the first agent's position and direction, which is 0 until then
    cells: Array  # int64 (SLOTS,): the cell in each slot, or −1
    sums: Array  # float32 (SLOTS, L, 3): of the error along and across, and the count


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


@helper
def note(places: Places, cell: int, lead: int, error: complex) -> None:
    slot, sums = cell % SLOTS, places.sums
    if places.cells[slot] != cell:
        places.cells[slot] = cell
        for other in range(sums.shape[1]):
            sums[slot, other, 0] = sums[slot, other, 1] = sums[slot, other, 2] = 0
    sums[slot, lead, 0] = _KEPT * sums[slot, lead, 0] + error.real
    sums[slot, lead, 1] = _KEPT * sums[slot, lead, 1] + error.imag
    sums[slot, lead, 2] = _KEPT * sums[slot, lead, 2] + 1
