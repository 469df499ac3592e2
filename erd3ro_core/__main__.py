import sys

from erd3ro_core.cli import main

sys.exit(main())
