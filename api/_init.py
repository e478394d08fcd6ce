"""Starting a project, empty or from the user's own file."""

from pathlib import Path

from runoff.checks.new_project import start_project


def init(folder: str | Path, source: object = None) -> Path:
    """Start a project: a folder with an inbox, and a runoff.toml with the advised models.

    Args:
        folder: The folder for the project. It is made if need be.
        source: A file or a data frame of claims or of a triangle. It is copied into the inbox. The
            settings are inferred from it and tested against it, as `check` tests them. What cannot
            be inferred is marked TO DO in runoff.toml. By default the inbox is left empty.

    Returns:
        The project's folder, as an absolute path.

    Raises:
        InputError: The folder is a project already, or `source` holds no table. Nothing is made.

    Examples:
        >>> import runoff
        >>> folder = runoff.init("new-project")
        >>> sorted(path.name for path in folder.iterdir())
        ['inbox', 'runoff.toml']
    """
    return start_project(folder, source)[0]
