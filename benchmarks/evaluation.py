"""`traj-agg evaluate` with a report, on bags of 50 agents and 4 experts at 10 Hz.

Each expert gives 6 modes of 30 steps, so the longer bag takes 2 GB of the temporary folder.
"""

import contextlib
import io
import multiprocessing
import re
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.measure import Row
from traj_agg_ros.cli.main import main
from traj_agg_ros.core.frames import Mixture, Tracks
from traj_agg_ros.recordings.bags import BagWriter
from traj_agg_ros.recordings.generator import generate

AGENTS, EXPERTS, MODES, STEPS = 50, 4, 6, 30
SHORT, LONG = 20, 200  # seconds


def run() -> Iterator[Row]:
    with TemporaryDirectory() as scratch:
        tiny, short, long = (write_bag(Path(scratch), seconds) for seconds in (5, SHORT, LONG))
        _in_new_process(tiny, tiny)  # fills numba's cache
        _, short_cpu, short_memory = _in_new_process(tiny, short)
        long_time, long_cpu, long_memory = _in_new_process(tiny, long)
        quick_time, quick_cpu, _ = _in_new_process(tiny, long, "--no-split")
    yield Row("evaluation, against real time", LONG / long_time, "x", at_least=8)
    yield Row("evaluation, against real time, by CPU time", LONG / long_cpu, "x")
    yield Row("with --no-split, against real time", LONG / quick_time, "x")
    yield Row("with --no-split, against real time, by CPU time", LONG / quick_cpu, "x")
    yield Row("a bag 10 times longer: CPU time", long_cpu / short_cpu, "x", at_most=12)
    yield Row("a bag 10 times longer: peak memory", long_memory / short_memory, "x", at_most=1.3)
    yield Row("evaluation: peak memory", long_memory / 1e3, "MB")


def write_bag(folder: Path, seconds: int) -> Path:
    path = folder / f"{seconds}s"
    with BagWriter(path) as bag:
        for tracks in generate("intersection", seconds, AGENTS, seed=0).frames:
            bag.write("tracks", tracks, tracks.stamp)
            for expert in range(EXPERTS):
                arrival = tracks.stamp + (expert + 1) * 5_000_000
                bag.write(f"experts/e{expert}/predictions", _fan(tracks, expert), arrival)
    return path


def _fan(tracks: Tracks, expert: int) -> Mixture:
    """Modes that overlap, which is the slow case: no density is small enough to skip."""
    leads = np.arange(1, STEPS + 1) * 0.1
    bends = np.linspace(-1, 1, MODES)[:, None] * leads * 0.03 * (expert + 1)
    velocities = tracks.velocities @ np.array([1, 1j])
    paths = velocities[:, None, None] * leads * np.exp(1j * bends)
    means = np.stack([paths.real, paths.imag, tracks.poses[:, 2, None, None] + 2 * bends], axis=-1)
    variances = (0.05 + (0.3 + 0.2 * expert) * leads**1.5) ** 2
    covariances = np.stack([variances, 0 * leads, variances, 0.01 + 0.02 * leads], axis=-1)
    return Mixture.from_paths(tracks, 0.1, means, [0.1, 0.15, 0.3, 0.25, 0.12, 0.08], covariances)


def _in_new_process(warm_up: Path, bag: Path, *flags: str) -> tuple[float, float, int]:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_evaluate, warm_up, bag, *flags).result()


def _evaluate(warm_up: Path, bag: Path, *flags: str) -> tuple[float, float, int]:
    """Wall and CPU seconds, once imports and kernels are loaded, and the peak memory in kB."""
    for path in (warm_up, bag):
        start, cpu = time.perf_counter(), time.process_time()
        with contextlib.redirect_stdout(io.StringIO()):
            if main(["evaluate", str(path), "--report", f"{path}.html", "--force", *flags]):
                raise RuntimeError(f"evaluating {path} failed")
    seconds = time.perf_counter() - start, time.process_time() - cpu
    # Not getrusage, whose peak starts from the parent's.
    return *seconds, int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0])
