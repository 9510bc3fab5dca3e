"""Our methods, as settings of the real aggregator."""

from traj_agg_ros.core import Settings

DEFAULT = "default"

_PUBLISHED = {
    "paper": {"preset": "paper"},
    "paper_min_frde": {"preset": "paper_min_frde"},
    "paper_nonstationary": {"preset": "paper_nonstationary"},
    "EG": {"preset": "paper", "algorithm": "eg"},
    DEFAULT: {},
}
_ABLATIONS = {
    "`displacement_share: 0`": {"displacement_share": 0},
    "`lead_times: [0.5]`": {"lead_times": [0.5]},
    "`pooling: shared`": {"pooling": "shared"},
    "`pooling: agent`": {"pooling": "agent"},
}

PUBLISHED = {name: Settings.from_mapping(values) for name, values in _PUBLISHED.items()}
ABLATIONS = {name: Settings.from_mapping(values) for name, values in _ABLATIONS.items()}
TEMPERATURES = {
    f"{tau:g}": Settings.from_mapping({"preset": "paper_min_frde", "softsort_temperature": tau})
    for tau in (1, 0.1, 0.01, 0.001)
}
