"""`--latency` and `--rate`: makes an offline expert as slow as it would be on a vehicle."""

from collections.abc import Collection, Sequence

from traj_agg_ros.core.frames import SECOND, nanoseconds
from traj_agg_ros.core.options import Option, refuse_unknown
from traj_agg_ros.core.period import Period


class Pace:
    def __init__(self, latency: float = 0.0, rate: float = 0.0) -> None:
        self.latency = nanoseconds(latency)
        self._interval = round(SECOND / rate) if rate else 0
        self._due: int | None = None
        self._tracker = Period()

    def takes(self, stamp: int) -> bool:
        """Whether the expert predicts from the tracks with this stamp. Ask once for each."""
        self._tracker.add(stamp)
        late = self._interval if self._due is None else stamp - self._due
        if -2 * self._interval < late < -(self._tracker.value // 2):  # the nearest frame will do
            return False
        self._due = stamp + self._interval - (late if abs(late) < self._interval else 0)
        return True


def read_paces(
    experts: Collection[str], latencies: Sequence[str], rates: Sequence[str]
) -> dict[str, Pace]:
    """From values of the form [NAME=]NUMBER. One without a name is for every expert."""
    latency = _by_expert("--latency", latencies, experts, Option(0.0, "", float, 0.0, 60.0))
    rate = _by_expert("--rate", rates, experts, Option(0.0, "", float, 0.01, 1000.0))
    return {name: Pace(latency.get(name, 0.0), rate.get(name, 0.0)) for name in experts}


def _by_expert(
    flag: str, given: Sequence[str], experts: Collection[str], row: Option
) -> dict[str, float]:
    values: dict[str, float] = {}
    for text in sorted(given, key=lambda text: "=" in text):
        name, _, number = text.rpartition("=")
        names = [name] if name else experts
        refuse_unknown(names, experts, f"expert in {flag}:")
        values.update(dict.fromkeys(names, row.parse(flag, number)))
    return values
