"""The network: each of a few proposals passes through a fixed stack of layers, each of which measures and steers."""

from dataclasses import dataclass
from typing import cast

import torch
from torch import Tensor, nn

from ..model.problem import Problem
from ..starts import formulas
from ..support import checks
from .aim import CONTROLS, FEATURES, GRAPHS, Aim, Hearing, hear, steer

MESSAGES = GRAPHS + 2  # and the means over a stream's user and over all streams
KINDS = 4  # of proposal, each with its own first state
RANKS, KICK = 32, 1.5  # a kick is a normal number with this deviation, added to the log power of a stream
CONTROL_LIMIT = 3.0
_LARGEST = {"layers": 64, "pair_width": 1024, "stream_width": 1024, "proposals": 32}


@dataclass(frozen=True)
class Architecture:
    layers: int = 6
    pair_width: int = 4  # of a message
    stream_width: int = 16  # of a stream's state
    proposals: int = 8  # the most that it makes

    def __post_init__(self) -> None:
        checks.counts_up_to(self, _LARGEST)

    @property
    def widths(self) -> tuple[int, int, int]:
        """Of a layer's input, hidden numbers and output, for each stream."""
        state = self.stream_width
        return state + FEATURES + MESSAGES * self.pair_width, state + state // 2, state + CONTROLS

    def sent(self, message: int) -> list[int]:
        """The entries of a stream's state that make up one of its messages."""
        return [(message * self.pair_width + i) % self.stream_width for i in range(self.pair_width)]


class Proposer(nn.Module):
    """Parameters are shared by all streams, so any K, M and N will do.

    Proposals differ by their kind and their kicks. Training draws new kicks for every instance, and the fixed ones
    in `kicks` serve afterwards.
    """

    kicks: Tensor

    def __init__(self, architecture: Architecture) -> None:
        super().__init__()
        self.architecture = architecture
        # On the meta device, other ways to draw these and the kicks import torch's compiler, which takes a second.
        self.first_states = nn.Parameter(torch.randn(KINDS, architecture.stream_width).mul_(0.5))
        self.register_buffer("kicks", random_kicks(1, architecture.proposals)[0])
        self.layers = nn.ModuleList(_Layer(architecture) for _ in range(architecture.layers))

    def forward(self, problem: Problem, kicks: Tensor) -> Tensor:
        """Beamformers [B, C, K, N, d] at full power, for kicks [B or 1, C, RANKS]."""
        aim, proposals = Aim.first(problem, kicks), kicks.shape[1]
        states = self.first_states[[number % KINDS for number in range(proposals)], None]
        states = states.repeat(len(problem.H), aim.log_power.shape[1], 1)
        for layer in self.layers:
            heard = hear(aim)
            states, controls = layer(states, heard, problem.users)
            aim = steer(aim, heard, controls)
        return formulas.finish(problem, aim.beamformers()).unflatten(0, (-1, proposals))

    def each_layer(self) -> list["_Layer"]:
        return cast(list[_Layer], list(self.layers))


def random_kicks(count: int, proposals: int, generator: torch.Generator | None = None) -> Tensor:
    """[count, proposals, RANKS]. The first proposal sets out from equal powers."""
    shape = (count, proposals, RANKS)
    kicks = (torch.randn(shape) if generator is None else torch.randn(shape, generator=generator)).mul_(KICK)
    kicks[:, 0] = 0
    return kicks


class _Layer(nn.Module):
    def __init__(self, architecture: Architecture) -> None:
        super().__init__()
        self.architecture, (inputs, hidden, outputs) = architecture, architecture.widths
        self.hidden, self.output = nn.Linear(inputs, hidden), nn.Linear(hidden, outputs)
        for parameter in self.output.parameters():  # zero controls give sensible beams to start training from
            nn.init.zeros_(parameter[-CONTROLS:])

    def forward(self, states: Tensor, heard: Hearing, users: int) -> tuple[Tensor, Tensor]:
        """The new states [B, S, width], and the controls [B, S, CONTROLS]."""
        sent = [entry for message in range(MESSAGES) for entry in self.architecture.sent(message)]
        messages = states[..., sent].unflatten(2, (MESSAGES, -1)).transpose(1, 2)
        to_user, to_all = messages[:, GRAPHS:].unbind(1)
        inputs = [
            states,
            heard.features.to(states.dtype),
            (heard.graphs.to(states.dtype) @ messages[:, :GRAPHS]).transpose(1, 2).flatten(2),
            to_user.unflatten(1, (users, -1)).mean(2).repeat_interleave(states.shape[1] // users, 1),
            to_all.mean(1, keepdim=True).expand_as(to_all),
        ]
        change, controls = self.output(self.hidden(torch.cat(inputs, 2)).relu()).tensor_split([-CONTROLS], 2)
        return states + change, controls * (1 + (controls / CONTROL_LIMIT).square()).rsqrt()
