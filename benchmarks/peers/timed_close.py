"""`runoff close` by whichever runoff this Python has, with the time of each step: FOLDER AS_OF.

It prints each task's name, with the clock and this process's processor time when it began.
"""

import json
import sys
import time
from contextlib import redirect_stdout

from runoff.cli.main import main

try:
    from runoff.warehouse.store.project import Project
except ImportError:  # Release 0.1.
    from runoff.warehouse.project import Project

marks = []


def mark(name: str) -> None:
    marks.append([name, time.time(), time.process_time()])


def writing(project: Project, unmarked=Project.writing):
    """A flow calls this first. To import Prefect earlier would change the start-up."""
    from prefect import Task

    def call(task, *arguments, unmarked=Task.__call__, **keywords):
        mark(task.name)
        return unmarked(task, *arguments, **keywords)

    Task.__call__ = call
    return unmarked(project)


if __name__ == "__main__":
    Project.writing = writing
    sys.argv[1:] = ["close", "--project", sys.argv[1], "--as-of", sys.argv[2]]
    with redirect_stdout(sys.stderr):
        code = main()
    print(json.dumps(marks))
    sys.exit(code)
