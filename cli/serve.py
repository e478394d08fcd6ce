"""The command that keeps the schedule."""

from argparse import Namespace

import runoff


def serve(arguments: Namespace) -> int:
    runoff.serve(arguments.project, arguments.port)
    return 0
