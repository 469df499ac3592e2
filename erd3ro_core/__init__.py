"""The model and the algorithms of the paper, written to be read beside it.

    "Residuals-Based Contextual Distributionally Robust Optimization with Decision-Dependent Uncertainty",
    by Zhu, Yu and Bayraksan (arXiv 2406.20004v2)

Read the files in this order:

    two_stage      the problem                                (4.1), (4.2)
    shipment       the case study as such a problem           (5.2)
    residuals      from observations to scenarios             section 2.1
    reformulation  the robust problem as one finite model     (4.4)
    extensive      solving that model directly
    benders        solving it by decomposition                (4.5), (4.6), Algorithm 1
    embeddings     each regressor as rows of the model        (5.4) to (5.6)

They stand on `risk` (5.1), `regressors` (5.5) and (5.6), and `backends`, the solvers. For your own problems
use the library, `import erd3ro as er`, which is faster and drops most of the paper's assumptions.
"""

from typing import TYPE_CHECKING

from erd3ro_core import _moved
from erd3ro_core.regressors import KernelRegression, ReluNetwork
from erd3ro_core.risk import MeanCVaR

__all__ = ["KernelRegression", "MeanCVaR", "ReluNetwork"]
__all__ += _moved.NAMES

if TYPE_CHECKING:
    from erd3ro import *  # noqa: F403
else:
    _moved.forward(__name__)
