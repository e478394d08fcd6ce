"""Which lines of which closes are compared, from manifests alone."""

from datetime import date
from pathlib import Path

from runoff.warehouse.results.comparison.earlier import Closing
from runoff.warehouse.results.comparison.levels import levels_of
from runoff.warehouse.results.comparison.prior_warnings import incomplete
from runoff.warehouse.results.comparison.priors import comparisons
from runoff.warehouse.store.run_index import RunIndex
from runoff.warehouse.store.runs import Run


def run(year, names, split="", failed="", serial=1):
    """A full close of the lines `names`, or of motor's segments with those values."""
    names = [f"motor/{name}" if split else name for name in names.split()]
    segments = {
        name: {
            "line": "motor",
            "values": dict(zip(split.split(), name.split("/")[1:], strict=True)),
        }
        for name in names
        if split
    }
    lines = {name: {"selected": name != failed, "reserving": {}} for name in names}
    facts = {"run_id": f"{year}_{serial}", "as_of": f"{year}-12-31", "lines": lines}
    facts |= {"line": None, "replayed": False, "priors": {}, "segments": segments}
    return Run(Path(), facts)


def chosen(*runs, approved=()):
    *earlier, now = runs
    closing = Closing(now.as_of, levels_of(now), now.closed_lines)
    return comparisons(RunIndex(earlier, [{"run_id": run_id} for run_id in approved]), closing)


def opening(*runs, **arguments):
    return {
        name: {line: then.id for line, then in prior.opening_lines(name).items()}
        for name, prior in chosen(*runs, **arguments).items()
    }


def test_a_split_that_is_undone_starts_from_the_close_between():
    assert opening(run(2021, "motor"), run(2022, "n s", "region"), run(2023, "motor")) == {
        "motor": {"motor/n": "2022_1", "motor/s": "2022_1"}
    }


def test_dimensions_in_another_order_are_compared_segment_by_segment():
    then, now = run(2022, "n/x s/x", "region amount"), run(2023, "x/n x/s", "amount region")
    assert opening(then, now) == {
        "motor/x/n": {"motor/n/x": "2022_1"},
        "motor/x/s": {"motor/s/x": "2022_1"},
    }


def test_the_same_names_of_another_dimension_are_other_segments():
    assert set(chosen(run(2022, "1 2", "region"), run(2023, "1 2", "product"))) == {"motor"}


def test_a_segment_that_failed_at_the_prior_close_leaves_no_false_result():
    priors = chosen(run(2022, "n s", "region", failed="motor/s"), run(2023, "motor"))
    assert f"no result for motor/s at {date(2022, 12, 31)}" in incomplete(priors)["motor"]


def test_a_segment_does_not_reach_back_over_another_split_for_a_result():
    regions = ("n s", "region")
    closes = run(2020, *regions), run(2021, "motor"), run(2022, *regions, failed="motor/s")
    assert opening(*closes, run(2023, *regions)) == {"motor/n": {"motor/n": "2022_1"}}


def test_the_approved_split_of_a_date_is_the_one_that_is_run_off():
    closes = run(2022, "motor"), run(2022, "n s", "region", serial=2), run(2023, "n s", "region")
    assert opening(*closes, approved=["2022_1"]) == {"motor": {"motor": "2022_1"}}
    assert set(opening(*closes)) == {"motor/n", "motor/s"}


def test_an_approved_rerun_is_not_run_off_beside_the_segments_of_a_later_close():
    rerun = run(2022, "motor", serial=2)
    rerun.manifest["line"] = "motor"
    closes = run(2022, "motor"), rerun, run(2022, "n s", "region", serial=3)
    priors = opening(*closes, run(2023, "n s", "region"), approved=["2022_2"])
    assert priors == {"motor": {"motor": "2022_2"}}


def test_a_line_that_has_become_a_segment_is_counted_once():
    assert opening(run(2022, "motor motor/s"), run(2023, "n s", "region")) == {
        "motor": {"motor": "2022_1", "motor/s": "2022_1"}
    }


def test_a_line_that_had_ended_is_new_however_it_is_split():
    ended = run(2022, "fire")
    ended.manifest["priors"]["motor"] = {"run_id": "2021_1", "kind": "ended"}
    priors = chosen(run(2021, "motor fire"), ended, run(2023, "n s", "region"))
    assert {name: prior.kind for name, prior in priors.items()} == {
        "motor/n": "new",
        "motor/s": "new",
        "fire": "ended",
    }


def test_the_split_can_be_changed_in_a_second_close_of_the_same_date():
    closes = run(2022, "n s", "region"), run(2023, "n s", "region"), run(2023, "motor", serial=2)
    assert opening(*closes) == {"motor": {"motor/n": "2022_1", "motor/s": "2022_1"}}
