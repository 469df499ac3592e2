"""From history to scenarios: regressors, their residuals, and a fitted regressor as a function of z."""

from erd3ro_core.regressors import KernelRegression, ReluNetwork

from .fitting import NoPrediction
from .forecast import ErrorPieces, Forecast
from .known import KnownRegression
from .model import ResidualModel
from .own_price import OwnPrice
from .pieces import Pieces

__all__ = [
    "ErrorPieces",
    "Forecast",
    "KernelRegression",
    "KnownRegression",
    "NoPrediction",
    "OwnPrice",
    "Pieces",
    "ReluNetwork",
    "ResidualModel",
]
