"""The GB an hour that `record:=` writes, with the shipped config on generated traffic.

The messages are compressed as rosbag2's MCAP storage does under config/mcap.yaml. Run it with
`python -m benchmarks.recording`.
"""

from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

import yaml

from benchmarks.measure import Row
from traj_agg_ros.config.schema import default_config_path, load_config
from traj_agg_ros.core import Aggregator
from traj_agg_ros.experts.host import Host
from traj_agg_ros.files import share_dir
from traj_agg_ros.interfaces.outputs import RECORDED_STATE_PERIOD, STATE, Outputs
from traj_agg_ros.recordings.bags import BagReader, BagWriter
from traj_agg_ros.recordings.bags.records import zstd
from traj_agg_ros.recordings.generator import generate

SECONDS = 20
_LEVELS = {"Fastest": -5, "Fast": -3, "Default": 1, "Slow": 5, "Slowest": 19}  # MCAP's, for zstd


def run() -> Iterator[Row]:
    storage = yaml.safe_load((share_dir() / "config/mcap.yaml").read_text())
    level, size = _LEVELS[storage["compressionLevel"]], storage["chunkSize"]
    for agents in (20, 100):
        with TemporaryDirectory() as folder:
            _record(path := Path(folder, "bag"), agents)
            with BagReader(path) as bag:
                parts = {"in all": list(bag.topics), "of which the state": [f"/{STATE}"]}
                for name, topics in parts.items():
                    data = b"".join(message.data for message in bag.messages(topics))
                    chunks = (data[start : start + size] for start in range(0, len(data), size))
                    packed = sum(len(zstd.compress(chunk, level)) for chunk in chunks)
                    for form, count in (("as sent", len(data)), ("compressed", packed)):
                        yield Row(
                            f"{agents} agents, {name}, {form}", count * 3600e-9 / SECONDS, "GB/h"
                        )


def _record(path: Path, agents: int) -> None:
    hosted = load_config(default_config_path()).hosted
    hosts = {name: Host(spec, lambda _: None) for name, spec in hosted.items()}
    aggregator = Aggregator(list(hosts))
    outputs = Outputs(aggregator, state_period=RECORDED_STATE_PERIOD)
    with BagWriter(path) as bag:
        for tracks in generate("intersection", SECONDS, agents).frames:
            now = tracks.stamp
            bag.write("tracks", tracks, now)
            published = aggregator.add_tracks(tracks, now)
            for name, host in hosts.items():
                host.add_tracks(tracks, now)
                answer = host.predict()
                assert answer is not None
                bag.write(f"experts/{name}/predictions", answer, now)
                published += aggregator.add_predictions(name, answer, now)
            for topic, frame in (*outputs.of(*published), *outputs.state()):
                bag.write(topic, frame, now)


if __name__ == "__main__":
    for row in run():
        print(f"{row.name:<50} {row.value:6.2f} {row.unit}")
