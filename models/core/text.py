"""Words that messages share."""


def listing(names: list[str], most: int = 6) -> str:
    """The first few names, for a sentence."""
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more
