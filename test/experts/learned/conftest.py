import pytest

from traj_agg_ros.recordings.generator import generate


@pytest.fixture(scope="session")
def model():
    from traj_agg_ros.experts.learned.training import train

    return train([generate("intersection", 120, 12)], updates=200, width=16, device="cpu")


@pytest.fixture(scope="session")
def weights(model, tmp_path_factory):
    path = tmp_path_factory.mktemp("learned") / "expert.safetensors"
    model.save(path)
    return path
