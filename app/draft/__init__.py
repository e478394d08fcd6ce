"""The unsaved judgements of a review. Choices enter; edits of runoff.toml leave."""
