"""The study's long stages. Each runs in a worker process and leaves its result in a file.

Only this program writes the files that it unpickles.
"""

import pickle
import time
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from benchmarks.study import ablations, methods, sites, slow_expert, traffic
from benchmarks.study.drive import Outcome, drive, with_ensembles
from benchmarks.study.methods import DEFAULT, ENSEMBLES, PAPERS, WEIGHTS_ONLY
from benchmarks.study.sites import ALL, IN_A_ROW, PUBLISHED, SITES, SMOOTHED, TRAINED
from benchmarks.study.traffic import Moment
from traj_agg_ros.core.frames import Array

FOLDER = Path("out/study")
#: Its folders. Only what is in the last depends on the default.
ANSWERS, BASELINES, OURS = "answers", "baselines", "default"


class Job(NamedTuple):
    folder: str
    stage: Callable[[str, bool], Iterable[Any]]
    site: str
    noisy: bool

    @property
    def path(self) -> Path:
        name = f"{self.stage.__name__}-{self.site}{'-noisy' * self.noisy}.pickle"
        return FOLDER / self.folder / name.replace(" ", "_")

    def run(self) -> None:
        """Store what the stage yields, unless that is done."""
        if self.path.exists():
            return
        start, draft = time.process_time(), self.path.with_suffix(".draft")
        draft.parent.mkdir(exist_ok=True)
        with draft.open("wb") as file:
            for item in self.stage(self.site, self.noisy):
                pickle.dump(item, file)
        draft.replace(self.path)
        print(f"  {self.path.stem}: {time.process_time() - start:.0f} s of CPU", flush=True)

    def read(self) -> Iterator[Any]:
        with self.path.open("rb") as file:
            while file.peek(1):
                yield pickle.load(file)


def answers(site: str, noisy: bool) -> Iterator[Moment]:
    return traffic.moments(site, "report", noisy, sites.experts_at(site), FOLDER)


def baselines(site: str, noisy: bool) -> Iterator[Outcome]:
    """The experts, `weights_only`, the paper's methods and the peers' table."""
    line_ups = sites.line_ups(site)
    entries = [methods.plain(expert) for expert in line_ups[ALL]]
    if site == IN_A_ROW:
        entries.append(methods.method("paper_nonstationary", ALL, line_ups[ALL]))
    else:
        entries += [methods.method(name, ALL, line_ups[ALL]) for name in PAPERS]
        entries += [methods.method(WEIGHTS_ONLY, *line_up) for line_up in line_ups.items()]
    yield drive(site, _played(site, noisy), entries, tabled=site not in PUBLISHED)


def default(site: str, noisy: bool) -> Iterator[Outcome]:
    """The default with each line-up, and each expert treated alike."""
    line_ups = sites.line_ups(site)
    entries = [methods.method(DEFAULT, *line_up) for line_up in line_ups.items()]
    entries += [methods.alike(expert) for expert in line_ups[ALL] if site != IN_A_ROW]
    yield drive(site, _played(site, noisy), entries)


def variants(site: str, noisy: bool) -> Iterator[Outcome]:
    """The ensembles that do not learn."""
    entries = [treat(name) for name in ENSEMBLES for treat in (methods.plain, methods.alike)]
    yield drive(site, with_ensembles(site, _played(site, noisy)), entries)


def ablated(site: str, noisy: bool) -> Iterator[Outcome]:
    yield drive(site, _played(site, noisy), ablations.entries(sites.line_ups(site)[ALL]))


def at_home(site: str, noisy: bool) -> Iterator[Outcome]:
    """The experts that were trained on this site, raw and in the default."""
    line_ups = sites.home_line_ups(site)
    entries = [methods.method(DEFAULT, *line_up) for line_up in line_ups.items()]
    experts = {name for own in line_ups.values() for name in own} - set(sites.SHIPPED)
    yield drive(site, _played(site, noisy), [*entries, *map(methods.plain, sorted(experts))])


def slow(site: str, noisy: bool) -> Iterator[dict[str, Array]]:
    yield slow_expert.measure_site(_played(site, noisy))


def _played(site: str, noisy: bool) -> Iterator[Moment]:
    if site == IN_A_ROW:
        return traffic.in_a_row(_played(one, noisy) for one in TRAINED)
    return Job(ANSWERS, answers, site, noisy).read()


_RECORDED = [(site, False) for site in SITES]
_PLAYED = _RECORDED + [(site, True) for site in SMOOTHED]
_REPORTED = [(IN_A_ROW, False), *_PLAYED]
JOBS = [
    *(Job(ANSWERS, answers, *where) for where in _PLAYED),
    *(Job(BASELINES, baselines, *where) for where in _REPORTED),
    *(Job(OURS, default, *where) for where in _REPORTED),
    *(Job(OURS, at_home, site, False) for site in TRAINED),
    *(Job(OURS, ablated, *where) for where in ablations.ABLATED),
    *(Job(OURS, variants, *where) for where in _RECORDED),
    *(Job(OURS, slow, site, noisy) for site in TRAINED for noisy in (False, True)),
]
