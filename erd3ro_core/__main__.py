"""`python -m erd3ro_core` is a released spelling of the command `erd3ro`."""

import runpy

runpy.run_module("erd3ro", run_name="__main__")
