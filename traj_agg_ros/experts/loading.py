"""From an expert's spec to its predictor."""

import inspect
import sys
from collections.abc import Callable
from importlib import import_module
from typing import Any

from traj_agg_ros.core.options import refuse_unknown, suggestion
from traj_agg_ros.errors import UserError
from traj_agg_ros.experts.devices import choose_device
from traj_agg_ros.experts.protocol import Log
from traj_agg_ros.experts.spec import ExpertSpec
from traj_agg_ros.experts.torch_hosting import Runner, modules_of

_SUPPLIED = ("device", "log")  # keywords that the host fills in, for a class that names them


def load_predictor(spec: ExpertSpec, log: Log) -> Runner:
    """Raises UserError, naming the predictor, whatever went wrong."""
    try:
        factory = _imported(spec.import_path)
        keywords = _keywords(factory, spec, log)
        _limit_threads(spec.threads)
        predictor = factory(**keywords)
        _limit_threads(spec.threads)  # its constructor may be what imports torch
        device = keywords.get("device") or _device_for(predictor, spec, log)
        runner = Runner(predictor, device, "device" in keywords, log)
    except UserError as error:
        raise UserError(f"predictor `{spec.predictor}`: {error}") from error
    except Exception as error:
        raise UserError(f"predictor `{spec.predictor}` did not load: {described(error)}") from error
    if not callable(getattr(predictor, "predict", None)):
        raise UserError(f"predictor `{spec.predictor}` has no method `predict(scene)`")
    return runner


def described(error: Exception) -> str:
    """One line on an exception in someone else's code: what, and where."""
    trace = error.__traceback__
    while trace and trace.tb_next:
        trace = trace.tb_next
    place = ""
    if trace and not isinstance(error, SyntaxError):  # which names its own place
        place = f" ({trace.tb_frame.f_code.co_filename}, line {trace.tb_lineno})"
    return f"{type(error).__name__}: {error}{place}"


def _imported(path: str) -> Callable[..., Any]:
    module_name, _, class_name = path.partition(":")
    try:
        module = import_module(module_name)
    except ModuleNotFoundError as error:
        if not f"{module_name}.".startswith(f"{error.name}."):
            raise  # the module is there, and something that it imports is not
        raise UserError(
            f"there is no module `{error.name}`: install it, or put its folder on PYTHONPATH"
        ) from error
    if not callable(factory := getattr(module, class_name, None)):
        hint = suggestion(class_name, dir(module))
        raise UserError(f"`{module_name}` has no class `{class_name}`{hint}")
    return factory


def _keywords(factory: Callable[..., Any], spec: ExpertSpec, log: Log) -> dict[str, Any]:
    try:
        parameters = list(inspect.signature(factory).parameters.values())
    except ValueError:  # a compiled class, which does not tell
        return dict(spec.options)
    named = {p.name: p for p in parameters if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)}
    keywords = dict(spec.options)
    if "device" in keywords:
        raise UserError("`device` goes beside `predictor`, not under `options`")
    if not any(p.kind is p.VAR_KEYWORD for p in parameters):
        refuse_unknown(keywords, [name for name in named if name not in _SUPPLIED], "option")

    if "log" in named:
        keywords["log"] = log
    if "device" in named:
        keywords["device"] = choose_device(spec.device, log)

    for name, parameter in named.items():
        if parameter.default is parameter.empty and name not in keywords:
            raise UserError(f"it needs the option `{name}`, under `options`")
    return keywords


def _device_for(predictor: Any, spec: ExpertSpec, log: Log) -> str:
    """Of a class that takes none. It may count on the CPU, so `auto` does not move it."""
    if not spec.device.startswith("cuda"):
        return "cpu"
    if not modules_of(predictor):
        raise UserError(
            f"`device` is {spec.device}, but its class takes no `device` argument,"
            " and has no torch module"
        )
    return choose_device(spec.device, log)


def _limit_threads(threads: int) -> None:
    if torch := sys.modules.get("torch"):
        torch.set_num_threads(threads)
