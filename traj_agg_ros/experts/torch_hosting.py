"""What a predictor that uses torch is run under. This module never imports torch itself."""

import re
import sys
from contextlib import ExitStack
from typing import Any

from traj_agg_ros.core.frames import Mixture
from traj_agg_ros.experts.protocol import Log, Predictor, Scene

_NEEDS_AUTOGRAD = re.compile(r"require grad|inference tensor", re.IGNORECASE)  # torch's own words


def modules_of(predictor: Predictor) -> list[Any]:
    """The predictor, if it is a torch module, or else those among its attributes."""
    if not (torch := sys.modules.get("torch")):
        return []
    if isinstance(predictor, torch.nn.Module):
        return [predictor]
    held = getattr(predictor, "__dict__", {}).values()
    return [value for value in held if isinstance(value, torch.nn.Module)]


class Runner:
    """Calls a predictor under `inference_mode`, with `device` as the current one.

    If it does not `place` its own tensors, its modules and its new tensors are put there for it.
    """

    def __init__(self, predictor: Predictor, device: str, places: bool, log: Log) -> None:
        self.predictor, self._device, self._log = predictor, device, log
        self._is_placed_by_us = device != "cpu" and not places
        self._inference = True
        for module in modules_of(predictor) if self._is_placed_by_us else ():
            module.to(device)

    def predict(self, scene: Scene) -> Mixture:
        if not (torch := sys.modules.get("torch")):
            return self.predictor.predict(scene)
        try:
            with ExitStack() as stack:
                if self._inference:
                    stack.enter_context(getattr(torch, "inference_mode", torch.no_grad)())  # 1.9
                if self._device.startswith("cuda"):
                    stack.enter_context(torch.cuda.device(self._device))
                if self._is_placed_by_us:
                    stack.enter_context(torch.device(self._device))
                return self.predictor.predict(scene)
        except RuntimeError as error:
            if not (self._inference and _NEEDS_AUTOGRAD.search(str(error))):
                raise
        self._inference = False
        self._log("the predictor needs gradients, so it runs without torch.inference_mode")
        return self.predict(scene)
