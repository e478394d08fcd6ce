"""Pictures and documents, drawn from stored results only."""
