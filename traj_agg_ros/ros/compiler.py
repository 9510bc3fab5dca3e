"""Compiles the core's kernels on a thread of their own, so that frames can flow meanwhile."""

import gc
import sys
from threading import Thread

from traj_agg_ros.core.warmup import warm_up

_SWITCH = 1e-4  # seconds before the compiler must let a frame have Python's lock; 5 ms by default


class Compiler(Thread):
    """A daemon, so that a node that is told to stop does not wait for it."""

    def __init__(self) -> None:
        super().__init__(name="compiler", daemon=True)
        self.fault = ""

    def run(self) -> None:
        usual = sys.getswitchinterval()
        sys.setswitchinterval(_SWITCH)
        gc.disable()  # a full collection would hold a frame up for a tenth of a second
        try:
            warm_up()
        except Exception as error:
            self.fault = f"{type(error).__name__}: {str(error).partition(chr(10))[0]}"
        finally:
            gc.freeze()
            gc.enable()
            sys.setswitchinterval(usual)
