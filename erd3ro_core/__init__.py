"""The paper's model and algorithms, to be read beside it. For your own problems, `import erd3ro as er`."""

from typing import TYPE_CHECKING

from erd3ro_core import _moved
from erd3ro_core.risk import MeanCVaR

__all__ = ["MeanCVaR"]
__all__ += _moved.NAMES

if TYPE_CHECKING:
    from erd3ro import *  # noqa: F403
else:
    _moved.forward(__name__)
