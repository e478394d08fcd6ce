"""The screen Factors. The figures of the triangle line are worked out by hand."""

import numpy as np
import pytest

from reviewing import MARKUP

LATEST = np.array([291, 330, 301, 286, 140])
VOLUME = [945 / 460, 856 / 659, 616 / 555, 291 / 286]


def reserve(factors):
    to_ultimate = np.cumprod([1, *factors[::-1]])
    return (LATEST * (to_ultimate - 1)).sum()


def act(client, name, cells=(), **more):
    return client.act("/factors", name, cells, **{"line": MARKUP} | more)


def terms(client):
    return [entry.terms for entry in client.review.draft.entries]


def test_a_struck_ratio_moves_the_line_and_the_total_at_once(client):
    before = client.get("/factors", line=MARKUP)
    assert before.figure("line") == pytest.approx(reserve(VOLUME))
    after = act(client, "strike", ["3 0"])
    assert after.figure("line") == pytest.approx(reserve([659 / 330, *VOLUME[1:]]))
    moves = [after.figure(name) - before.figure(name) for name in ("line", "total")]
    assert moves[0] == pytest.approx(moves[1], abs=1e-6)
    assert after.row("factors", "2022")["12\N{EN DASH}24"].attributes["class"] == "struck"
    assert act(client, "strike", ["3 0"]).figure("line") == before.figure("line")
    assert terms(client) == []
