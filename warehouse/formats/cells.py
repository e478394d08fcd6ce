"""A column of text cells, with the views of it that its parsers share.

A cell's shape is its text with the digits replaced, such as (9.999,99). A column has few shapes, or
few distinct texts, so Python interprets each once, and Arrow and NumPy convert the cells.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from runoff.models.core.arrays import Integers
from runoff.warehouse.formats.dates import TIME_OF_DAY

_MOST_REMEMBERED = 100_000


class Cells:
    """Each view is worked out once, by the thread that first asks for it."""

    def __init__(self, untrimmed: pa.Array) -> None:
        self.untrimmed = untrimmed

    @cached_property
    def text(self) -> pa.Array:
        codes = np.frombuffer(content(self.untrimmed), np.int8)  # Beyond ASCII they are negative.
        has_no_space = codes.min(initial=127) > ord(" ")
        return self.untrimmed if has_no_space else pc.utf8_trim_whitespace(self.untrimmed)

    @cached_property
    def distinct(self) -> tuple[pa.Array, pa.Array]:
        """The distinct texts, and each cell's index in them."""
        coded = _coded(self.untrimmed)
        return _merged(pc.utf8_trim_whitespace(coded.dictionary), coded.indices)

    @cached_property
    def days(self) -> tuple[pa.Array, pa.Array]:
        """The distinct texts without their time of day, and each cell's index in them."""
        coded = _coded(self.untrimmed)
        texts = Cells(coded.dictionary)
        if b":" not in bytes(content(texts.text)):
            return _merged(texts.text, coded.indices)
        bare = pc.replace_substring_regex(pa.array(texts.shapes[0], pa.string()), TIME_OF_DAY, "")
        return _merged(texts.cut(pc.binary_length(bare).to_numpy()), coded.indices)

    @cached_property
    def shapes(self) -> tuple[list[str], Integers]:
        """The distinct shapes, and each cell's index in them. Digits become 9, but a leading 0."""
        starts, codes = _starts(self.text), np.frombuffer(content(self.text), np.uint8)
        is_digit = codes - np.uint8(ord("0")) < 10
        follows = np.concatenate([[False], is_digit])
        follows[starts] = False
        is_replaced = is_digit & (follows[:-1] | (codes != ord("0")))
        nines = codes + (np.uint8(ord("9")) - codes) * is_replaced.view(np.uint8)
        shaped = strings(starts, nines).dictionary_encode()
        return shaped.dictionary.to_pylist(), shaped.indices.to_numpy().astype(np.intp)

    def cut(self, lengths: Integers) -> pa.Array:
        """The first bytes of each cell: as many as `lengths` gives for its shape."""
        edges = np.repeat(_starts(self.text), 2)[:-1]
        edges[1::2] += lengths[self.shapes[1]]
        return strings(edges, content(self.text)).take(np.arange(0, len(edges) - 1, 2))


class OncePerText:
    """Applies a function to distinct texts, and remembers its answers for the next batch."""

    def __init__(self, function: Callable[[str], object], kind: pa.DataType) -> None:
        self.function = function
        self.texts, self.answers = pa.array([], pa.string()), pa.array([], kind)

    def __call__(self, texts: pa.Array) -> pa.Array:
        if len(self.texts) > _MOST_REMEMBERED:
            self.texts, self.answers = self.texts[:0], self.answers[:0]
        places = pc.index_in(texts, self.texts)
        if places.null_count:
            new = texts.filter(places.is_null())
            answers = pa.array(list(map(self.function, new.to_pylist())), self.answers.type)
            self.texts = pa.concat_arrays([self.texts, new])
            self.answers = pa.concat_arrays([self.answers, answers])
            places = pc.index_in(texts, self.texts)
        return self.answers.take(places)


def content(texts: pa.Array) -> memoryview:
    """The bytes of all the texts, one after the other."""
    _, offsets, data = texts.buffers()
    if not len(texts) or data is None:
        return memoryview(b"")
    starts = np.frombuffer(offsets, np.int32)
    return memoryview(data)[starts[texts.offset] : starts[texts.offset + len(texts)]]


def strings(starts: np.ndarray, data: object) -> pa.Array:
    """The texts that lie in `data` between each start and the next."""
    buffers = [None, pa.py_buffer(starts.astype(np.int32, copy=False)), pa.py_buffer(data)]
    return pa.Array.from_buffers(pa.string(), len(starts) - 1, buffers)


def _starts(texts: pa.Array) -> np.ndarray:
    """Where each text starts in their `content`, and where the last ends."""
    starts = np.frombuffer(texts.buffers()[1], np.int32)[texts.offset :][: len(texts) + 1]
    return starts - starts[0] if starts[0] else starts


def _coded(texts: pa.Array) -> pa.DictionaryArray:
    """The rows of an extract share their valuation date, which is quicker seen than looked up."""
    if len(texts) > 1 and texts[0] == texts[-1] and texts[1:].equals(texts[:-1]):
        return pa.DictionaryArray.from_arrays(np.zeros(len(texts), np.int32), texts[:1], safe=False)
    return texts.dictionary_encode()


def _merged(texts: pa.Array, text_of_cell: pa.Array) -> tuple[pa.Array, pa.Array]:
    coded = texts.dictionary_encode()
    if len(coded.dictionary) == len(texts):
        return texts, text_of_cell
    return coded.dictionary, coded.indices.take(text_of_cell)
