import os
import signal
import subprocess
import sys

from traj_agg_ros.ros.launching.processes import start_process, stop_processes


def test_a_child_hears_sigint_although_its_parent_is_a_background_job(tmp_path):
    """`ros2 launch` would otherwise go on, and respawn the nodes that the signal ended."""
    before = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        child = start_process(["sleep", "60"], os.environ, tmp_path / "log")
    finally:
        signal.signal(signal.SIGINT, before)
    try:
        child.send_signal(signal.SIGINT)
        assert child.wait(10) == -signal.SIGINT
    finally:
        stop_processes([child])


def test_a_tethered_process_ends_with_a_parent_that_is_killed():
    code = (
        "import subprocess; from traj_agg_ros.ros.launching.tether import prefix;"
        "subprocess.run([*prefix(), 'sh', '-c', 'echo started; exec sleep 100'])"
    )
    with subprocess.Popen([sys.executable, "-c", code], stdout=subprocess.PIPE) as parent:
        assert parent.stdout.readline() == b"started\n"
        parent.kill()
        assert parent.communicate(timeout=60)[0] == b""  # the pipe closes with its last writer
