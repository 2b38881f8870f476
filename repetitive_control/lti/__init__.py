"""Linear time-invariant systems: plants with dead time, their sampled forms, filters and inverses."""

from .measured import MeasuredPlant
from .plant import ContinuousPlant, DiscretePlant, Plant
from .rational import Rational
from .state_space import HeldStateSpace

__all__ = ["ContinuousPlant", "DiscretePlant", "HeldStateSpace", "MeasuredPlant", "Plant", "Rational"]
