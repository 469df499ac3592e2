"""Match a fitted model's columns to a problem's decisions and uncertain entries."""

import numpy as np

from erd3ro.learning.forecast import Forecast
from erd3ro.learning.names import by_name, matched
from erd3ro.problems.problem import TwoStageProblem


def align(problem: TwoStageProblem, forecast: Forecast) -> tuple[np.ndarray, np.ndarray]:
    """The position in z of each column of Z, and in y of each column of Y."""
    influence, uncertain = np.array(problem.influence, dtype=int), problem.uncertain_names
    if (width := forecast.residuals.shape[1]) != len(uncertain):
        raise ValueError(
            f"Y has {width} columns, but the problem has {len(uncertain)} uncertain entries. "
            "Fit the model on one column for each."
        )
    entries = by_name("Y", forecast.outcome_names, uncertain)
    if forecast.n_decisions == 0:
        return influence[:0], entries
    if forecast.n_decisions != len(influence):
        raise ValueError(
            f"Z has {forecast.n_decisions} columns, but the problem has {len(influence)} influencing "
            "decisions. Fit the model on one column for each, or change `influence` or `price_per_site`."
        )
    labels, names = forecast.decision_names, [problem.names[i] for i in influence]
    if matched(labels, names) is None:
        if len(names) == len(uncertain) and matched(labels, uncertain) is not None:
            names = uncertain  # a price a site, in columns named after the sites
        elif len(names) > 1 and (entries != np.arange(width)).any():
            raise ValueError(
                "The columns of Y are in another order than the problem's, so the order of Z's is in doubt. "
                f"Name the columns of Z {names}."
            )
    return influence[by_name("Z", labels, names)], entries
