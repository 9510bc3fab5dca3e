import os
import subprocess
import sys

import pytest

from traj_agg_ros.files import share_dir

pytestmark = pytest.mark.process

REPORT = """
from traj_agg_ros.cli.main import main
from traj_agg_ros.core.jit import KERNELS
assert main(["compile"]) == 0
print(len(KERNELS), sum(not kernel.signatures for kernel in KERNELS))
"""


def test_it_reaches_every_kernel_of_the_package():
    pytest.importorskip("torch")
    sources = (share_dir() / "traj_agg_ros").rglob("*.py")
    kernels = sum(path.read_text().count("\n@kernel\n") for path in sources)
    output = subprocess.check_output([sys.executable, "-c", REPORT], text=True)
    assert output.splitlines()[-1] == f"{kernels} 0"


def test_with_nowhere_to_keep_the_kernels_it_says_so():
    environment = {**os.environ, "NUMBA_DISABLE_JIT": "1"}
    run = subprocess.run([sys.executable, "-c", REPORT], env=environment, capture_output=True)
    assert b"NUMBA_CACHE_DIR" in run.stderr
