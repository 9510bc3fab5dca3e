"""Compiling the core's kernels on a cold cache, against release 5486f0c from git's history."""

import os
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.measure import Row

ROOT, RELEASE = Path(__file__).parents[1], "5486f0c"
_WARM_UP = """
import time
from traj_agg_ros.core.warmup import warm_up
start = time.process_time()
warm_up()
print(time.process_time() - start)
"""


def run() -> Iterator[Row]:
    yield Row("compiling on a cold cache, CPU time", ours := _seconds(ROOT), "s")
    command = ["git", "archive", RELEASE, "traj_agg_ros"]
    archive = subprocess.run(command, cwd=ROOT, capture_output=True, check=False)
    if archive.returncode:
        print(f"  skipped the comparison: this clone does not have {RELEASE}")
        return
    with TemporaryDirectory() as folder:
        subprocess.run(["tar", "x"], cwd=folder, input=archive.stdout, check=True)
        yield Row(f"  against {RELEASE}", ours / _seconds(Path(folder)), "x", at_most=0.5)


def _seconds(source: Path) -> float:
    with TemporaryDirectory() as cache:
        # Kernels that were left beside the code would be adopted, so the code is copied bare.
        for path in (source / "traj_agg_ros").rglob("*.py"):
            copy = Path(cache, path.relative_to(source))
            copy.parent.mkdir(parents=True, exist_ok=True)
            copy.write_bytes(path.read_bytes())
        environment = {**os.environ, "PYTHONPATH": cache, "NUMBA_CACHE_DIR": f"{cache}/kernels"}
        command = [sys.executable, "-c", _WARM_UP]
        return float(subprocess.check_output(command, cwd=cache, env=environment))
