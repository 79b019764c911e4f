"""The learned start: a network that maps channels to beamformers in one pass of fixed depth."""

from .start import LearnedStart

__all__ = ["LearnedStart"]
