"""The learned start: a network that proposes a few beamformers for a channel, in passes of fixed depth."""

from .start import LearnedStart

__all__ = ["LearnedStart"]
