"""The claims' history: what each extract adds to the ones before it.

The view `snapshots` enters. Each claim's `latest` snapshot leaves, with its `history` and its sums.

`history` has a row per step: a snapshot that does more than repeat its claim's row in the extract
before. It has the claim's `previous` row, from which it `differs` unless it follows a gap or is
there twice.

A close keeps these in the project's cache, so that the next one only has to add its own extract.
"""
