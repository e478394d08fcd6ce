from itertools import product

from runoff.warehouse.results import like_messages, tree
from runoff.warehouse.segments import Segment

SEGMENTS = {
    segment.name: segment
    for region, amount in product(("n/a", "south"), ("fees", "loss"))
    for segment in [Segment("motor", {"region": region, "amount": amount})]
}


def test_a_branch_follows_the_values_and_not_the_slashes():
    lines = tree.tree([*list(SEGMENTS)[:3], "motor/trade"], SEGMENTS)
    assert [(node.depth, node.name) for line in lines for node in line.walk()] == [
        (0, "motor"),
        (1, "motor/n/a"),
        (2, "motor/n/a/fees"),
        (2, "motor/n/a/loss"),
        (1, "motor/south/fees"),
        (0, "motor/trade"),
    ]


def test_a_whole_branch_is_named_in_place_of_its_segments():
    assert tree.in_short(list(SEGMENTS)[1:], SEGMENTS) == ["motor/n/a/loss", "motor/south"]


def test_warnings_that_differ_only_in_figures_are_one():
    said = [
        ("motor/n/a/fees", "The reserve of 1,200 is negative for 2020, 2021."),
        ("fire", "The reserve of 5 is negative for 2020."),
        ("motor/south/fees", "The reserve of 7.5 is negative for 2019Q3."),
        ("motor/south/fees", "The tail is long."),
    ]
    groups = like_messages.repeats(
        said, SEGMENTS, lambda it: it[0], lambda it: like_messages.wording(*it)
    )
    assert groups == [[said[0], said[2]], [said[1]], [said[3]]]
    assert like_messages.said_once(groups[0]).endswith("2021. Likewise in motor/south/fees.")
