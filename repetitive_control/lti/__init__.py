"""Linear time-invariant systems: plants with dead time, their sampled forms, filters and inverses."""

from .measured import MeasuredPlant
from .plant import ContinuousPlant, ContinuousStateSpace, DiscretePlant, Plant, PlantInS, Sampled
from .rational import Rational
from .sampled import DiscreteStateSpace, HeldStateSpace

__all__ = [
    "ContinuousPlant",
    "ContinuousStateSpace",
    "DiscretePlant",
    "DiscreteStateSpace",
    "HeldStateSpace",
    "MeasuredPlant",
    "Plant",
    "PlantInS",
    "Rational",
    "Sampled",
]
