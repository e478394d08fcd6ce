"""What a click means. A review and a choice enter; the draft with that choice leaves."""
