"""The plug-in interface: a reader turns a fitted regressor into a `Response`, or declines with None."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import numpy as np

from ..inputs import Inputs
from ..pieces import Pieces

T = TypeVar("T")

# What a subclass may define and still predict as its parent does.
HARMLESS = {"fit", "set_fit_request", "set_score_request", "set_partial_fit_request", "set_predict_request"}
HARMLESS |= {"__init__", "__sklearn_tags__", "__repr__", "__dict__", "__weakref__"}


class Response(ABC):
    """The mean outcomes as a function of the decision vector z."""

    @abstractmethod
    def pieces(self, low: float, high: float) -> Pieces:
        """The function on [low, high], when z has one entry."""

    @property
    def is_empty(self) -> bool:
        """Whether it is known to have no value anywhere."""
        return False

    def steps(self) -> list[np.ndarray] | None:
        """If it is known to be constant between jumps: for each decision, the values at which it may jump."""
        return None


Reader = Callable[[Any, Inputs, np.ndarray, np.ndarray], Response | None]
R = TypeVar("R", bound=Reader)
READERS: dict[type | str, Reader] = {}


def reads(*classes: type | str) -> Callable[[R], R]:
    """Register `reader(regressor, inputs, low, high)` for these classes, or for their full names."""

    def register(reader: R) -> R:
        READERS.update(dict.fromkeys(classes, reader))
        return reader

    return register


def look_up(table: Mapping[Any, T], estimator: Any) -> T | None:
    """The entry for the estimator's class, or for a parent whose behaviour it cannot have changed."""
    if not {"predict", "transform"}.isdisjoint(getattr(estimator, "__dict__", ())):
        return None
    for parent in type(estimator).__mro__:
        if entry := table.get(parent) or table.get(f"{parent.__module__}.{parent.__name__}"):
            return entry
        behaviour = {
            name for name, member in vars(parent).items() if hasattr(member, "__get__") or callable(member)
        }
        if not behaviour <= HARMLESS:
            break
    return None
