"""Prints docs/parameters.md from the tables of options: `python -m traj_agg_ros.ros.reference`."""

import json
from collections.abc import Mapping
from typing import Any

from traj_agg_ros.config.schema import AGGREGATOR_OPTIONS
from traj_agg_ros.core.options import Option, options_of
from traj_agg_ros.core.settings import PRESETS
from traj_agg_ros.experts.spec import ExpertSpec
from traj_agg_ros.ros.player_node import PlayerOptions

PAGE = """\
<!-- Made by: python -m traj_agg_ros.ros.reference > docs/parameters.md -->
# Parameters

## The config file

[config/aggregate.yaml](../config/aggregate.yaml) is a ROS parameter file. `config:=` of the launch
file, `--params-file` of a node and `--config` of `traj-agg` all take it, through one reader.

```yaml
/**/aggregator:
  ros__parameters:
    version: 1
    experts: [manoeuvres, mine]  # mine has no section, so you start it yourself
    max_modes: 6
/**/manoeuvres:
  ros__parameters:
    predictor: manoeuvres
```

- A file of bare `name: value` lines is the aggregator's section. Other nodes' sections are ignored.
- `1` serves for `1.0`, and `1e-3`, `[1, 0.5]` and `[]` are all read. `ros2 param set` cannot send
  an empty list, so there write `"['']"`.
- An unknown key in a node's own section is an error. Under `/**` or after `-p` it may be meant for
  another node, so it is an error only if it is close to a known key, and otherwise a warning.
- The later of two values wins. Relative paths start from the working folder.
- A node run by hand takes the sections that match its full name, as ROS has it. The launch file
  and `traj-agg` go by the last part of the name, so give each vehicle its own file.

## aggregator_node

Only `experts` is required. A live parameter can be changed with `ros2 param set`.

{aggregator}

### Presets

Each differs from the defaults above as follows.

{presets}

## expert_node

The node's name is the expert's name: `-r __node:=NAME`. Keys under `options` go to the
predictor's class; see [experts.md](experts.md).

{expert}

## player_node

{player}

Public Python surface: `traj_agg_ros.config.load_config`, and the `experts`, `values` and `hosted`
of the `Config` that it returns.
"""


def page() -> str:
    presets = [
        [f"`{name}`", ", ".join(f"`{key}: {_yaml(value)}`" for key, value in changes.items())]
        for name, changes in PRESETS.items()
        if changes
    ]
    return PAGE.format(
        aggregator=_options(AGGREGATOR_OPTIONS),
        presets=_table(["Preset", "Settings"], presets),
        expert=_options(options_of(ExpertSpec)),
        player=_options(options_of(PlayerOptions)),
    )


def _options(options: Mapping[str, Option]) -> str:
    rows = [
        [f"`{name}`", f"`{_yaml(row.default)}`", _values(row), "yes" * row.live, row.help]
        for name, row in options.items()
    ]
    return _table(["Parameter", "Default", "Values", "Live", "Meaning"], rows)


def _values(row: Option) -> str:
    if row.choices:
        return ", ".join(f"`{choice}`" for choice in row.choices)
    text = {bool: "true, false", str: "text"}.get(row.kind, "any number")
    if row.low is not None:
        text = f"from {row.low:g}" if row.high is None else f"{row.low:g} to {row.high:g}"
    return f"list: {text}" if row.is_list else text


def _yaml(value: Any) -> str:
    return value if value and isinstance(value, str) else json.dumps(value)


def _table(head: list[str], rows: list[list[str]]) -> str:
    lines = [head, ["---"] * len(head), *rows]
    return "\n".join(f"| {' | '.join(c.replace('|', '&#124;') for c in line)} |" for line in lines)


if __name__ == "__main__":
    print(page(), end="")
