"""The commands that run until they are stopped."""

from argparse import Namespace

import runoff


def serve(arguments: Namespace) -> int:
    runoff.serve(arguments.project, arguments.port)
    return 0


def review(arguments: Namespace) -> int:
    runoff.review(arguments.project, arguments.port, browser=not arguments.no_browser)
    return 0
