"""Residuals-based contextual distributionally robust optimization with decision-dependent uncertainty.

`import erd3ro as er` gives the public interface: the names in `__all__`. The submodules may change between
releases. The paper's own algorithms, written to be read beside it, are in the package `erd3ro_core`.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from erd3ro.analysis.certificate_radius import certificate_radius
from erd3ro.analysis.comparison import compare
from erd3ro.analysis.scoring import evaluate, scenario_costs, second_stage
from erd3ro.analysis.solver_model import extensive_form
from erd3ro.analysis.sweeping import sweep
from erd3ro.analysis.tuning import tune_radius
from erd3ro.analysis.worst_case import worst_case
from erd3ro.learning import KernelRegression, KnownRegression, OwnPrice, ReluNetwork, ResidualModel
from erd3ro.problems.applications.newsvendor import pricing_newsvendor
from erd3ro.problems.applications.shipment import shipment_pricing
from erd3ro.problems.ball import StandardErrors
from erd3ro.problems.problem import TwoStageProblem
from erd3ro.solution import Solution
from erd3ro.solve import solve
from erd3ro.views.exploring import explore
from erd3ro_core.risk import MeanCVaR

__version__ = "0.2.0"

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
    "compare",
    "evaluate",
    "explore",
    "extensive_form",
    "plan",
    "pricing_newsvendor",
    "scenario_costs",
    "second_stage",
    "shipment_pricing",
    "solve",
    "sweep",
    "tune_radius",
    "worst_case",
]

# These names need libraries that are slow to import, so their modules load on first use.
_ON_FIRST_USE = {"plan": "erd3ro.planning", "Plan": "erd3ro.planning"}

if TYPE_CHECKING:
    from erd3ro.planning import Plan, plan
else:

    def __getattr__(name: str) -> object:
        if name not in _ON_FIRST_USE:
            raise AttributeError(f"module 'erd3ro' has no attribute {name!r}")
        return getattr(import_module(_ON_FIRST_USE[name]), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
