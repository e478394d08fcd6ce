"""The screens of `runoff review`. A stored run and runoff.toml enter; judgements and reruns leave.

The app holds no mathematics: every figure comes from the code that a close runs. Its only state is
the draft.

- `server.py` routes, behind `guard.py`. `pages.py` renders the templates.
- `screens/` has a module for each screen: what it shows, and what each action does to the draft.
- `review.py` is what every screen works on: the run, the draft and its figures.
- `choices/` turns an action into entries of the draft.
- `draft/` has the unsaved judgements, and `refits.py` their results.
- `saving/` writes them into runoff.toml, reruns the lines, and compares and approves the runs.
- `grid.py` is a table with a cursor, and `static/grid.js` its keyboard, mouse and clipboard.
"""
