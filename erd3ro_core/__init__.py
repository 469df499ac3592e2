"""Residuals-based contextual distributionally robust optimization with decision-dependent uncertainty.

The names below are the public interface. Everything else may change between releases.
"""

from erd3ro_core import _moved
from erd3ro_core.applications.newsvendor import pricing_newsvendor
from erd3ro_core.applications.shipment import shipment_pricing
from erd3ro_core.ball import StandardErrors
from erd3ro_core.certificate import certificate_radius
from erd3ro_core.handover import extensive_form
from erd3ro_core.learning import KernelRegression, KnownRegression, OwnPrice, ReluNetwork, ResidualModel
from erd3ro_core.problem import TwoStageProblem
from erd3ro_core.risk import MeanCVaR
from erd3ro_core.scoring import evaluate, scenario_costs, second_stage
from erd3ro_core.solution import Solution
from erd3ro_core.solve import solve
from erd3ro_core.tuning import tune_radius
from erd3ro_core.worst_case import worst_case

__all__ = [
    "KernelRegression",
    "KnownRegression",
    "MeanCVaR",
    "OwnPrice",
    "Plan",
    "ReluNetwork",
    "ResidualModel",
    "Solution",
    "StandardErrors",
    "TwoStageProblem",
    "certificate_radius",
    "evaluate",
    "extensive_form",
    "plan",
    "pricing_newsvendor",
    "scenario_costs",
    "second_stage",
    "shipment_pricing",
    "solve",
    "tune_radius",
    "worst_case",
]

__getattr__ = _moved.attribute  # `plan` and `Plan` stand on this library, so they load on first use


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
