"""`python -m book` replaces site/, and fails if anything is wrong with it."""

import shutil
import sys

from book.build import build
from book.contents import ROOT

shutil.rmtree(ROOT / "site", ignore_errors=True)
if faults := build(ROOT / "site"):
    sys.exit("\n".join([*faults, "The site was built, with the faults above."]))
print("Open site/index.html in a browser.")
print("Its downloads need a server, such as: python -m http.server -b localhost -d site")
