"""The settings that `init --from` proposes.

In: a user's file.
Out: a draft of runoff.toml, with its guesses and its open questions.

`checks/new_project.py` calls these in turn, and they share one `DraftSettings`, named `guesses`:

- `infer_layout` maps the columns, from the header and the first rows.
- `groupings` and `infer_currencies` look at the columns that are left over.
- `profiling` reads the whole file, for the statuses, the calendar and the meaning of the amounts.
- `proposals` adds what is optional: dimensions, amounts, a split and a large size.
"""
