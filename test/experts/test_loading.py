import subprocess
import sys

import pytest

from traj_agg_ros.errors import UserError
from traj_agg_ros.experts.loading import load_predictor
from traj_agg_ros.experts.spec import ExpertSpec

MODULES = {
    "own_good": """
class Mine:
    def __init__(self, gain, device, log, bias=0):
        self.given = gain, device, bias
        log("hello")
    def predict(self, scene): ...
class Open:
    def __init__(self, **options):
        self.given = options
    def predict(self, scene): ...
class Mute: ...
class Fragile:
    def __init__(self):
        1 / 0
""",
    "own_needy": "import no_such_dependency",
    "own_typo": "def broken(:",
}


@pytest.fixture(autouse=True)
def own_modules(tmp_path, monkeypatch):
    for name, text in MODULES.items():
        (tmp_path / f"{name}.py").write_text(text)
    monkeypatch.syspath_prepend(tmp_path)


def test_a_class_gets_its_options_and_the_device_and_log_that_it_names():
    lines = []
    runner = load_predictor(ExpertSpec("own_good:Mine", "cpu", 1, {"gain": 2}), lines.append)
    assert runner.predictor.given == (2, "cpu", 0)
    assert lines == ["hello"]


def test_a_class_with_open_keywords_gets_only_its_options():
    runner = load_predictor(ExpertSpec("own_good:Open", options={"a": 1}), print)
    assert runner.predictor.given == {"a": 1}


@pytest.mark.parametrize(
    ("predictor", "options", "message"),
    [
        ("own_absent.sub:Mine", {}, "no module `own_absent`.*PYTHONPATH"),
        ("own_needy:Mine", {}, "No module named 'no_such_dependency'.*own_needy.py, line 1"),
        ("own_typo:Mine", {}, "SyntaxError.*own_typo.py, line 1"),
        ("own_good:mine", {}, "no class `mine`; did you mean `Mine`"),
        ("own_good:Mute", {}, "no method `predict"),
        ("own_good:Fragile", {}, "ZeroDivisionError.*own_good.py, line 14"),
        ("own_good:Mine", {}, "needs the option `gain`"),
        ("own_good:Mine", {"gian": 1}, "unknown option `gian`; did you mean `gain`"),
        ("own_good:Mine", {"device": "cpu"}, "beside `predictor`"),
        ("manoeuvres", {"horizon": -1}, "`horizon` must be at least"),
        ("manoeuvres", {"horizon": 1, "time_step": 2}, "beyond `horizon`"),
    ],
)
def test_a_failure_names_the_predictor_and_the_cause(predictor, options, message):
    with pytest.raises(UserError, match=f"`{predictor}`.*{message}"):
        load_predictor(ExpertSpec(predictor, "cpu", options=options), print)


def test_a_gpu_for_a_class_that_takes_no_device_is_refused():
    with pytest.raises(UserError, match="takes no `device`"):
        load_predictor(ExpertSpec("manoeuvres", "cuda:0"), print)


def test_threads_limit_torch():
    torch = pytest.importorskip("torch")
    before = torch.get_num_threads()
    load_predictor(ExpertSpec("own_good:Open", threads=3), print)
    after = torch.get_num_threads()
    torch.set_num_threads(before)
    assert after == 3


def test_without_torch_the_kinematic_experts_load_and_the_learned_one_says_what_to_install():
    script = """
import sys
sys.modules["torch"] = None
from traj_agg_ros.experts.loading import ExpertSpec, load_predictor
print(type(load_predictor(ExpertSpec("manoeuvres"), print).predictor).__name__)
load_predictor(ExpertSpec("learned"), print)
"""
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert run.stdout == "Manoeuvres\n"
    assert "pip install torch" in run.stderr.splitlines()[-1]
