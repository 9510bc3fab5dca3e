"""Small recordings and maps in each format, and where the real ones are."""

import os
from pathlib import Path

import numpy as np
import pytest


def real_data(pattern):
    """The file that matches under TRAJ_AGG_DATA. Skips the test if there is none."""
    folder = os.environ.get("TRAJ_AGG_DATA")
    found = sorted(Path(folder).glob(pattern)) if folder else []
    if not found:
        pytest.skip(f"needs recorded traffic: no {pattern} under TRAJ_AGG_DATA")
    return found[0]


def column(recording, field):
    return np.concatenate([getattr(frame, field) for frame in recording.frames])


def assert_same_tracks(actual, expected):
    assert [frame.stamp for frame in actual.frames] == [frame.stamp for frame in expected.frames]
    for field in ("ids", "poses", "classes", "velocities", "sizes"):
        np.testing.assert_allclose(column(actual, field), column(expected, field), atol=1e-4)


def points(places):
    return "".join(f"<point><x>{p.real:.4f}</x><y>{p.imag:.4f}</y></point>" for p in places)


def lanelet(key, centre, extra="", half_width=1.75):
    """A CommonRoad lanelet around complex points."""
    centre = np.array(centre, complex)
    aside = 1j * half_width * np.exp(1j * np.angle(np.gradient(centre)))
    return (
        f'<lanelet id="{key}"><leftBound>{points(centre + aside)}</leftBound>'
        f"<rightBound>{points(centre - aside)}</rightBound>{extra}</lanelet>"
    )


def commonroad(*parts, version="2020a"):
    return (
        f'<commonRoad commonRoadVersion="{version}" timeStepSize="0.1" '
        f'benchmarkID="DEU_Test-1_1_T-1">{"".join(parts)}</commonRoad>'
    )
