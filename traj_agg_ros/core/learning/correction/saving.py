"""The correction in the state file."""

from collections.abc import Sequence

import numpy as np

from traj_agg_ros.core.frames import Array
from traj_agg_ros.core.learning.correction.features import COASTING, FEATURES, TRAVEL, TRAVEL_SHARE
from traj_agg_ros.core.learning.correction.places import SLOTS, Places
from traj_agg_ros.core.learning.correction.regression import Regression, refit
from traj_agg_ros.core.learning.packing import pack, unpack
from traj_agg_ros.core.learning.stage import KINDS, LEADS, State

_EACH = len(KINDS), len(LEADS)
_FURTHEST = 1e9  # metres: no map's coordinates get near this


def state_of(model: Regression, places: Places, experts: Sequence[str]) -> State:
    if not model.sums.any():
        return {}
    used = places.cells >= 0
    section = {
        "features": list(FEATURES),
        "experts": {
            name: {"sums": pack(model.sums[:, index]), "totals": pack(model.totals[:, index])}
            for index, name in enumerate(experts)
        },
        "anchor": pack(places.anchor.view(float)),
        "cells": pack(places.cells[used]),
        "places": pack(places.sums[used]),
    }
    return {"corrections": section}


def restore(model: Regression, places: Places, state: State, experts: Sequence[str]) -> None:
    """Fill a new model. Features and experts are matched by name."""
    if (section := state.get("corrections")) is not None:
        saved = list(section["features"])
        for name, own in section["experts"].items():
            sums = _recast(_sums(own["sums"], saved), _matching(saved))
            totals = unpack(own["totals"], _EACH, signed=False)
            if name in experts:
                model.sums[:, experts.index(name)], model.totals[:, experts.index(name)] = (
                    sums,
                    totals,
                )
    elif (section := state.get("correction")) is not None:
        _seed(model, section, experts)
    else:
        return

    places.anchor[:] = unpack(section["anchor"], (4,)).view("<c16")
    cells = unpack(section["cells"], (-1,), "<i8", signed=False)
    places.cells[cells % SLOTS] = cells
    places.sums[cells % SLOTS] = unpack(section["places"], (len(cells), len(LEADS), 3), "<f4")
    if abs(places.anchor[1]) > 1.001 or abs(places.anchor[0]) > _FURTHEST:
        raise ValueError("the anchor is not a pose")
    if (places.sums[..., 2] < 0).any():
        raise ValueError("a count is negative")
    refit(model, np.ones(model.totals.shape[:2], bool))


def _seed(model: Regression, section: State, experts: Sequence[str]) -> None:
    """From the one regression of earlier releases, which was of the aggregate's first mode.

    It had a feature for each expert: its mean less that mode. So each expert's own error and
    features are sums of the ones that were saved.
    """
    saved = list(section["features"])
    sums = _sums(section["sums"], saved)
    unpack(section["trials"], (*_EACH, 3), signed=False)
    for index, name in enumerate(experts):
        terms = _matching(saved)
        if f"expert {name}" in saved:
            terms[[COASTING, TRAVEL, -1], saved.index(f"expert {name}")] = -1, TRAVEL_SHARE, -1
        model.sums[:, index] = _recast(sums, terms)


def _sums(text: str, features: Sequence[str]) -> Array:
    sums = unpack(text, (*_EACH, 2, len(features), len(features) + 1))
    spectrum = np.linalg.eigvalsh(sums[..., :-1])
    if (spectrum[..., 0] < -1e-9 * (spectrum[..., -1] + 1)).any():
        raise ValueError("these are no sums of squares")
    return sums


def _matching(saved: Sequence[str]) -> Array:
    """Our features and the error, as rows, in terms of the saved features and the error."""
    return np.array(
        [[ours == name for name in (*saved, None)] for ours in (*FEATURES, None)], float
    )


def _recast(sums: Array, terms: Array) -> Array:
    return terms[:-1, :-1] @ sums @ terms.T
