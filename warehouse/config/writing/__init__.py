"""Writing judgements into runoff.toml, with every other byte kept.

In: the file's bytes as they were read, and edits.
Out: its new bytes, which the loader has read back, and the file replaced by them.

tomlkit is of no use here: it puts a new entry under the comment of the next table, ends its lines
with LF in a CRLF file, and cannot say where in the text a value stands.
"""
