"""Who listens, what they can do, and the artificial noise that is sent against them.

Noise beams travel with the beamformers, as `jammers`: further senders of d streams, whom nobody decodes.
"""

from dataclasses import dataclass, field, replace


@dataclass(frozen=True, kw_only=True)
class Threat:
    """Its fields are options, but for the last. The default is the paper's."""

    trusted_users: bool = False
    adversary: str = "single"
    artificial_noise: int = 0  # the number of noise beams
    probes: int = field(default=0, repr=False)  # so many of the last receivers measure power, and listen to nobody

    @property
    def cancels(self) -> bool:
        """Whether listeners remove all other users' data."""
        return self.adversary != "single"

    @property
    def colludes(self) -> bool:
        return self.adversary == "colluding"

    @property
    def quiet(self) -> "Threat":
        return replace(self, artificial_noise=0)

    def jammers(self, streams: int) -> int:
        return -(-self.artificial_noise // streams)

    def first_listener(self, users: int) -> int:
        """The receivers from this one on listen."""
        return users * self.trusted_users


PAPERS = Threat()
