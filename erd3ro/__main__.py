import sys

from erd3ro.cli import main

sys.exit(main())
