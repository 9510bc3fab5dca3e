"""Chooses each peer's settings on the tuning parts, by the objective that chose our weights'.

`python -m benchmarks.study.tuning` prints them for peers.py. It needs the study's trained experts.
"""

from collections.abc import Sequence

import numpy as np

from benchmarks.study import methods, sites
from benchmarks.study.drive import drive, with_ensembles
from benchmarks.study.methods import UNIFORM
from benchmarks.study.peers import BAYES, ML_POLY, PEERS, Peer
from benchmarks.study.results import Run, best_expert, runs_of
from benchmarks.study.stages import FOLDER
from benchmarks.study.traffic import moments

_CHOICES = {
    "leads": [(1,), (3,), (5,), (10,), (20,), (5, 15), (5, 10, 20), (5, 15, 30)],
    "distance_share": [0.0, 0.3, 0.6, 0.85, 1.0],
    "rate": [0.003, 0.01, 0.03, 0.1, 0.3, 1.0],
    "forgetting": [0.0, 0.0003, 0.001, 0.003, 0.01, 0.03, 0.1, 0.3],
    "floor": [0.0, 0.02, 0.05, 0.1, 0.2],
    "by_motion": [False, True],
}


def tune(peer: Peer, runs: Sequence[Run]) -> Peer:
    """Coordinate descent from each pooling. Tempered Bayes is for each agent by definition."""
    references = [(best_expert(r).mean(0)[:3], r.scores[UNIFORM].mean(0)) for r in runs]
    known: dict[Peer, float] = {}

    def objective(candidate: Peer) -> float:
        """Gaps to the best expert, in nats and per cent, with a penalty for each target missed."""
        if candidate not in known:
            total = 0.0
            for run, (best, even) in zip(runs, references, strict=True):
                table = run.table
                assert table is not None
                scores = table.score(candidate.weights(table)[table.scored]).mean(0)
                nll, (top, least) = scores[0] - min(best[0], even[0]), 100 * (scores / best - 1)[1:]
                total += 30 * nll + top + least / 2
                total += 100 * max(nll + 0.02, 0) + 2 * max(top, 0) + max(least + 2, 0)
            known[candidate] = total
        return known[candidate]

    found = []
    for pooling in ("agent",) if peer.method == BAYES else ("agent", "class"):
        best = peer._replace(pooling=pooling)
        for name, values in [*_CHOICES.items()] * 2:
            if not (name == "rate" and peer.method == ML_POLY):
                options = [best._replace(**{name: value}) for value in values]
                best = options[np.argmin([objective(option) for option in options])]
        found.append(best)
    return min(found, key=objective)


def _tuning_run(site: str, noisy: bool) -> Run:
    experts = sites.line_ups(site)[sites.ALL]
    traffic = with_ensembles(site, moments(site, "tune", noisy, experts, FOLDER))
    entries = [methods.plain(name) for name in (*experts, UNIFORM)]
    return runs_of(site, [drive(site, traffic, entries, tabled=True)])[-1]


if __name__ == "__main__":
    tuned_on = [_tuning_run(site, noisy) for site in sites.TRAINED for noisy in (False, True)]
    for title, chosen in PEERS.items():
        print(title, tune(Peer(chosen.method), tuned_on))
