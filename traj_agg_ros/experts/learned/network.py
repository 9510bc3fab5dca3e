"""Factored attention over time and over neighbours, read out by fixed anchor trajectories."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor, nn

from traj_agg_ros.core.options import Table, option
from traj_agg_ros.experts.learned.features import OWN_FEATURES, PATCHES, TOKEN_FEATURES, Features

TIME_STEP = 0.1  # seconds between predicted poses

_TERMS = 6  # of the polynomials in time that a mode is made of: few, so that it is smooth
_CHANNELS = 7  # of a pose, as `placement.placed` takes it


@dataclass(frozen=True)
class Shape(Table):
    """The network's settings. They are saved with its weights."""

    modes: int = option(6, "Anchors, and so modes for each agent.", low=1, high=64)
    horizon: float = option(3.0, "Seconds to predict.", low=0.5, high=15)
    width: int = option(32, "Features of a token.", low=8, high=256)

    @property
    def steps(self) -> int:
        return round(self.horizon / TIME_STEP)


class Network(nn.Module):
    """An anchor is a fixed departure from constant velocity, so a few suit every speed."""

    anchors: Tensor  # (L, K, 2)
    times: Tensor  # (K,)
    basis: Tensor  # (_CHANNELS * _TERMS, _CHANNELS * K)
    spread: Tensor  # (3, K): the standard deviations that training starts from

    def __init__(self, shape: Shape) -> None:
        super().__init__()
        self.shape = shape
        width, wide = shape.width, 4 * shape.width
        self.embed = _perceptron(TOKEN_FEATURES, width, width)
        self.patch = nn.Parameter(torch.randn(PATCHES, width) / 5)
        self.embed_own = _perceptron(OWN_FEATURES, wide, wide)
        self.narrow = nn.Linear(wide, width)
        self.over_time = _Attention(width)
        self.over_neighbours = _Attention(width)
        self.embed_anchor = nn.Linear(2 * shape.steps, width)
        self.over_scene = _Attention(width)
        self.widen = nn.Linear(width, wide)
        self.head = nn.Sequential(nn.SiLU(), _perceptron(wide, wide, 1 + _CHANNELS * _TERMS))
        self.register_buffer("anchors", torch.zeros(shape.modes, shape.steps, 2))

        times = torch.arange(1, shape.steps + 1) * TIME_STEP
        spread = 0.03 + torch.tensor([[0.2], [0.1], [0.02]]) * times**1.5
        for name, values in (("times", times), ("basis", _basis(times)), ("spread", spread)):
            self.register_buffer(name, values, persistent=False)

    def forward(self, features: Features) -> tuple[Tensor, Tensor]:
        """Log probabilities (A, L), and modes (7, A, L, K) in each agent's own frame."""
        agents, places, patches, _ = features.tokens.shape
        unseen = (features.tokens[..., 0] - 1) * 1e4  # a score that softmax turns into 0
        own = self.embed_own(features.own)
        query = self.narrow(own)[:, None]

        # Each track attends to its own past.
        tokens = (self.embed(features.tokens) + self.patch).flatten(0, 1)
        tokens = self.over_time(tokens, tokens, unseen.flatten(0, 1))
        # At each time, the agent attends to its neighbours.
        tokens = tokens.unflatten(0, (agents, places)).transpose(1, 2)
        scene = self.over_neighbours(
            (tokens[:, :, 0] + query).flatten(0, 1)[:, None],
            tokens.flatten(0, 1),
            unseen.transpose(1, 2).flatten(0, 1),
        ).reshape(agents, patches, -1)
        # Each anchor attends to the result, and says how likely it is and how to correct it.
        anchors = self.embed_anchor(self.anchors.flatten(1).asinh()) + query
        anchors = self.over_scene(anchors, scene, unseen[:, 0])
        output = self.head(self.widen(anchors) + own[:, None])

        raw = (output[..., 1:] @ self.basis).unflatten(2, (_CHANNELS, -1)).permute(2, 0, 1, 3)
        position, velocity = features.state.permute(1, 2, 0)[..., None, None]
        paths = position + velocity * self.times + self.anchors.permute(2, 0, 1)[:, None] + raw[:2]
        spread = self.spread[:, None, None]
        deviations = spread * (0.03 + raw[3:6].clamp(max=6).exp())
        return output[..., 0].log_softmax(1), torch.cat([paths, raw[2:3], deviations, raw[6:]])


class _Attention(nn.Module):
    """A transformer block, with the norms first. `bias` (B, S) is added to each key's score."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.norm = nn.LayerNorm(width)
        self.query, self.merge = nn.Linear(width, width), nn.Linear(width, width)
        self.feed = nn.Sequential(nn.LayerNorm(width), _perceptron(width, width, width))

    def forward(self, queries: Tensor, keys: Tensor, bias: Tensor) -> Tensor:
        normed = self.norm(keys)
        query = self.query(normed if queries is keys else self.norm(queries))
        # One head, with no projection of keys and values: the query's and `merge` absorb them.
        scores = torch.baddbmm(bias[:, None], query, normed.mT, alpha=query.shape[2] ** -0.5)
        queries = queries + self.merge(scores.softmax(2) @ normed)
        return queries + self.feed(queries)


def _perceptron(inputs: int, hidden: int, outputs: int) -> nn.Module:
    return nn.Sequential(nn.Linear(inputs, hidden), nn.SiLU(), nn.Linear(hidden, outputs))


def _basis(times: Tensor) -> Tensor:
    """Bernstein polynomials keep a mode smooth. Each channel's grow to its usual size."""
    share, degree = times / times[-1], _TERMS - 1
    terms = torch.stack(
        [math.comb(degree, i) * share**i * (1 - share) ** (degree - i) for i in range(_TERMS)]
    )
    path, turn = 0.05 + 0.6 * times**1.5, 0.02 + 0.08 * times
    return torch.block_diag(*(terms * scale for scale in (path, path, turn, 2, 2, 2, 0.5)))
