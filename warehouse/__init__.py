"""The project folder and all that is read into it.

In: the inbox and runoff.toml.
Out: checked cubes for the models, and stored runs.
"""
