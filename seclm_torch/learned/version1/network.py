"""The network: a fixed stack of layers, each of which measures the beams, predicts weights and forms new beams."""

from dataclasses import dataclass

import torch
from torch import Tensor, nn
from torch.nn.functional import layer_norm, silu

from ...model.problem import Problem
from ...starts.formulas import singular_rows
from ...support import checks
from ...transforms.row_space import Reduction, reduce
from ..aim import squared
from .beams import PAIR_CONTROLS, STREAM_CONTROLS, TINY, Beams, receive, steer
from .features import PAIR_FEATURES, STREAM_FEATURES, describe

_CONTROL_LIMIT = 6.0
# Beyond these total gains the best beams hardly change, so a channel is scaled to the nearer end.
_GAINS = (0.1, 1e9)
_LARGEST = {"layers": 64, "pair_width": 1024, "stream_width": 1024}


@dataclass(frozen=True)
class Architecture:
    layers: int = 6
    pair_width: int = 24
    stream_width: int = 48

    def __post_init__(self) -> None:
        checks.counts_up_to(self, _LARGEST)


class Network(nn.Module):
    """Beamformers [B, K, N, M] at full power for channels [B, K, M, N] that `condense` has prepared.

    Parameters are shared by all streams and all pairs of streams, so any K, M and N will do.
    """

    def __init__(self, architecture: Architecture) -> None:
        super().__init__()
        self.architecture = architecture
        widths = architecture.pair_width, architecture.stream_width
        self.layers = nn.ModuleList(_Layer(*widths) for _ in range(architecture.layers))

    def forward(self, H: Tensor) -> Tensor:
        gain = squared(H).sum((1, 2, 3), keepdim=True) + TINY
        H = H * (gain.clamp(*_GAINS) / gain).sqrt()
        beams = Beams.first(H)
        pairs = streams = torch.zeros((), dtype=torch.float32, device=H.device)
        for layer in self.layers:
            heard = receive(H, beams)
            (pairs, streams), controls = layer(pairs, streams, *describe(beams, heard), H.shape[2])
            beams = steer(H, beams, heard, *controls)
        return Problem.plain(H).limits.full_power(beams.beamformers(H.shape[1]))

    def instance_bytes(self, users: int, antennas: int, transmit: int) -> int:
        """A generous estimate of the working memory of one instance, without gradients."""
        streams = users * min(antennas, transmit)
        reduced = min(transmit, streams)
        matrices = (streams + 4 * users) * reduced**2 + 3 * users * streams**2 + 6 * users * antennas * transmit
        hidden = streams**2 * (6 * self.architecture.pair_width + 64) + 12 * streams * self.architecture.stream_width
        return 16 * matrices + 4 * hidden


def condense(H: Tensor) -> tuple[Problem, Reduction]:
    """The same problem in double precision, along each user's singular directions and with M <= N <= K M."""
    return reduce(Problem.plain(singular_rows(H.to(torch.complex128), min(H.shape[2:]))))


class _Layer(nn.Module):
    """One round of message passing between the hidden states of pairs [B, t, s, P] and of streams [B, s, W]."""

    def __init__(self, pair_width: int, stream_width: int) -> None:
        super().__init__()
        self.pair_input = nn.Linear(PAIR_FEATURES, pair_width)
        self.stream_input = nn.Linear(STREAM_FEATURES + 2 * pair_width, stream_width)
        self.stream_before = _perceptron(3 * stream_width, stream_width)
        self.stream_to_pair = nn.Linear(stream_width, 2 * pair_width)
        self.pair_hidden = nn.Linear(pair_width, pair_width, bias=False)
        self.pair_output = nn.Linear(pair_width, pair_width)
        self.stream_after = _perceptron(3 * stream_width + 2 * pair_width, stream_width)
        self.pair_controls = nn.Linear(pair_width, PAIR_CONTROLS)
        self.stream_controls = nn.Linear(stream_width, STREAM_CONTROLS)
        # Zero controls already give sensible beams, which makes them the place to start training from.
        for parameter in (*self.pair_controls.parameters(), *self.stream_controls.parameters()):
            nn.init.zeros_(parameter)

    def forward(
        self, pairs: Tensor, streams: Tensor, pair_features: Tensor, stream_features: Tensor, antennas: int
    ) -> tuple[tuple[Tensor, Tensor], tuple[Tensor, Tensor]]:
        """The two new hidden states, and the two arrays of controls that `steer` takes."""
        pairs = pairs + self.pair_input(pair_features)
        active = silu(pairs)
        streams = streams + self.stream_input(torch.cat([stream_features, active.mean(1), active.mean(2)], 2))
        streams = streams + self.stream_before(_in_context(streams, antennas))
        sent, received = self.stream_to_pair(_normalised(streams)).chunk(2, 2)
        messages = silu(self.pair_hidden(active) + sent[:, None] + received[:, :, None])
        gathered = torch.cat([_in_context(streams, antennas), messages.mean(1), messages.mean(2)], 2)
        pairs, streams = pairs + self.pair_output(messages), streams + self.stream_after(gathered)
        controls = _bounded(self.pair_controls(pairs)), _bounded(self.stream_controls(_normalised(streams)))
        return (pairs, streams), controls


def _in_context(streams: Tensor, antennas: int) -> Tensor:
    """[B, s, 3 W]: each stream's state beside the means over its user and over all streams."""
    own = _normalised(streams)
    user = own.unflatten(1, (-1, antennas)).mean(2).repeat_interleave(antennas, 1)
    return torch.cat([own, user, own.mean(1, keepdim=True).expand_as(own)], 2)


def _perceptron(inputs: int, width: int) -> nn.Module:
    return nn.Sequential(nn.Linear(inputs, width), nn.SiLU(), nn.Linear(width, width))


def _normalised(states: Tensor) -> Tensor:
    return layer_norm(states, states.shape[-1:])


def _bounded(controls: Tensor) -> Tensor:
    return (_CONTROL_LIMIT * (controls / _CONTROL_LIMIT).tanh()).double()
