"""From a sales history to a price and stock plan: the one path behind the notebook and `erd3ro plan`."""

from erd3ro.planning.planner import plan
from erd3ro.planning.result import Plan

__all__ = ["Plan", "plan"]
