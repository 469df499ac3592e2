"""The versions of the solvers inside the installed Python packages."""

import highspy
import pyscipopt


def solver_versions() -> dict[str, str]:
    scip = pyscipopt.Model()
    return {
        "highs": highspy.Highs().version(),
        "scip": f"{scip.getMajorVersion()}.{scip.getMinorVersion()}.{scip.getTechVersion()}",
    }
