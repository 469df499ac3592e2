"""`python -m erd3ro_core` is a released spelling of the command `erd3ro`."""

from erd3ro_core._moved import attribute

raise SystemExit(attribute("cli").main())
