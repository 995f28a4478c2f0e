"""Display classes, in scikit-learn's style, that draw a fit. They need Matplotlib."""

from ._displays.effects import EffectDisplay
from ._displays.path import RegularizationPathDisplay
from ._displays.steps import CoefficientPathDisplay, ConvergenceDisplay
from ._displays.surface import ValidationSurfaceDisplay

__all__ = [
    "CoefficientPathDisplay",
    "ConvergenceDisplay",
    "EffectDisplay",
    "RegularizationPathDisplay",
    "ValidationSurfaceDisplay",
]
