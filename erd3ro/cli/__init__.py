"""The command line. A command is a module with `add_arguments(parser)` and `run(arguments) -> int`."""

import argparse
import os
import sys
from collections.abc import Sequence

from erd3ro.cli import notebooks, plan, reproduce

COMMANDS = {"reproduce": reproduce, "plan": plan, "notebooks": notebooks}


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(
        prog="erd3ro", description="Robust decisions when the decision itself moves the uncertainty."
    )
    commands = parser.add_subparsers(dest="command", required=True)
    for name, command in COMMANDS.items():
        command.add_arguments(commands.add_parser(name, help=command.__doc__, description=command.__doc__))
    arguments = parser.parse_args(argv)
    try:
        return COMMANDS[arguments.command].run(arguments)
    except BrokenPipeError:  # as in `erd3ro plan ... | head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except (ValueError, OSError, ImportError) as error:
        print(f"erd3ro {arguments.command}: error: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print(f"\nerd3ro {arguments.command}: interrupted", file=sys.stderr)
        return 130
