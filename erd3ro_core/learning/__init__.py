"""From history to scenarios: regressors, their residuals, and a fitted regressor as a function of z."""

from .forecast import Forecast, NoPrediction
from .kernel import KernelRegression
from .known import KnownRegression
from .model import ResidualModel
from .own_price import OwnPrice
from .pieces import Pieces
from .relu import ReluNetwork

__all__ = [
    "Forecast",
    "KernelRegression",
    "KnownRegression",
    "NoPrediction",
    "OwnPrice",
    "Pieces",
    "ReluNetwork",
    "ResidualModel",
]
