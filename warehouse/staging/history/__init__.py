"""The claims' history: what each extract adds to the ones before it.

The view `snapshots` enters. Each claim's `latest` snapshot leaves, with its changes and their sums.
A close keeps these in the project's cache, so that the next one only has to add its own extract.
"""
