"""The settings that `init --from` proposes.

In: a user's file.
Out: a draft of runoff.toml, with its guesses and its open questions.
"""
