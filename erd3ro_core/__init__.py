"""Residuals-based contextual distributionally robust optimization with decision-dependent uncertainty.

The names below are the public interface. Everything else may change between releases.
"""

from erd3ro_core.applications.newsvendor import pricing_newsvendor
from erd3ro_core.applications.shipment import shipment_pricing
from erd3ro_core.certificate import certificate_radius
from erd3ro_core.learning import KernelRegression, KnownRegression, OwnPrice, ReluNetwork, ResidualModel
from erd3ro_core.methods.scoring import evaluate, scenario_costs
from erd3ro_core.methods.solve import solve
from erd3ro_core.methods.worst_case import worst_case
from erd3ro_core.planning import Plan, plan
from erd3ro_core.problem import TwoStageProblem
from erd3ro_core.risk import MeanCVaR
from erd3ro_core.solution import Solution
from erd3ro_core.tuning import tune_radius

__all__ = [
    "KernelRegression",
    "KnownRegression",
    "MeanCVaR",
    "OwnPrice",
    "Plan",
    "ReluNetwork",
    "ResidualModel",
    "Solution",
    "TwoStageProblem",
    "certificate_radius",
    "evaluate",
    "plan",
    "pricing_newsvendor",
    "scenario_costs",
    "shipment_pricing",
    "solve",
    "tune_radius",
    "worst_case",
]
