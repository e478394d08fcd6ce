"""From a draft to approved runs. The draft enters; runoff.toml, reruns and approvals leave.

- `effects.py` measures each entry, and `storing.py` writes the file.
- `reruns.py` closes the changed lines again, and keeps their progress.
- `comparison.py` lays out how two runs differ, and `documents.py` serves a run's report.
- `approval.py` says what an approval would book.
"""
