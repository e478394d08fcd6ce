"""Prefect tasks: each is one step that reads, calls and writes.

Importing this package sets Prefect's environment, which Prefect reads once, at its own import.
"""

import os

# A tool that holds claims data calls nobody.
os.environ["DO_NOT_TRACK"] = "1"
os.environ["PREFECT_SERVER_ANALYTICS_ENABLED"] = "false"
# Prefect's logs still reach its server, but not the terminal.
os.environ.setdefault("PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL", "CRITICAL")
