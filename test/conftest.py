import pytest


@pytest.fixture
def ros(tmp_path):
    """A private DDS domain with a client in it: see ros_harness.py. Skips where ROS is absent."""
    from ros_harness import running_ros

    with running_ros(tmp_path) as session:
        yield session
