"""Thin segments, the excess layer and events, from the plan to the booked result."""

import re
from dataclasses import dataclass, replace
from datetime import date

import numpy as np
import pandas as pd
import pytest
from whole_book import MAPPING, export, net

import runoff
from runoff.simulation.claims import Line
from runoff.tasks import booking, fit_worker, plan
from runoff.tasks.ingest import ValuationScope
from runoff.tasks.job import Job, RunKey
from runoff.warehouse.config.settings import read_settings
from runoff.warehouse.results.fit_files import stacked
from runoff.warehouse.staging import build_cube
from runoff.warehouse.staging.splitting import segments_of

from support import built, mentions, project, simulated

RUN = RunKey("run", date(2023, 12, 31))
COMMON = "calendar.months = 12\nclaims.ids_per_line = true\n"
COMMON += MAPPING.replace("region =", 'event = "Cat"\nregion =')
ON_TOP = '[[lines.motor.add]]\namount = 1000\nreason = "Ruling"\nas_of = 2023-12-31\n'
DATED = 'reason = "Survey"\nfrom = 2023-01-01\n'


def rows_with_storm():
    rows = export(claims_a_year=80)
    is_storm = pd.to_datetime(rows["accident_date"]).between("2022-10-01", "2022-12-31")
    rows.loc[rows["claim_id"].isin(["motor-7", "motor-390"]), "State"] = "isle"
    return rows.assign(Cat=np.where(is_storm, "storm", ""))


ROWS = rows_with_storm()


@dataclass
class Closed:
    plans: dict
    reserves: pd.DataFrame
    """Of the results, by segment and origin."""
    judgements: pd.DataFrame
    messages: list
    errors: list

    def selected(self, line):
        return self.plans[line].members[0].name

    def of(self, line):
        """One line's part."""
        ours = rf"{line}(?:[/:]|$)"
        return Closed(
            self.plans,
            self.reserves[self.reserves["line"].str.match(ours)],
            self.judgements[self.judgements["line"].str.match(ours)],
            [text for text in self.messages if re.match(ours, text)],
            [text for text in self.errors if re.match(ours, text)],
        )

    def ultimate(self, part=""):
        return self.reserves["ultimate"][self.reserves["line"].str.contains(part)].sum()


@pytest.fixture(scope="module")
def close(tmp_path_factory):
    """The steps of a close from the plan to the booking, without Prefect."""

    def of(split, more="", rows=ROWS):
        folder = tmp_path_factory.mktemp("steps")
        reserving = f'[reserving]\nmodels = ["mack:incurred"]\nlarge = 30000\nsplit = {split}\n'
        opened = project(folder / "project", rows, COMMON + reserving + more)
        (folder / "run").mkdir()
        with built(opened) as db:
            segments = segments_of(db)
            build_cube.write_tables(db, folder / "run")
        job = Job(opened, read_settings(opened.settings_file).with_segments(segments), folder)
        whole = set(rows["line"]) - {name.partition("/")[0] for name in segments}
        scope = ValuationScope(RUN, [*segments, *sorted(whole)])
        plans, checks = plan.plan.fn(job, scope, [], [], {})
        fitted = [fit_worker.make(job, fit) for fit in plan.fits_of(plans)]
        bookings, outcomes = booking.book.fn(job, RUN, plans, fitted)
        results = {
            it.result.file(job): it.result.file(job).table("reserves")
            for it in bookings
            if it.result
        }
        failed = [outcome for outcome in checks + outcomes if not outcome.passed]
        return Closed(
            {line_plan.line: line_plan for line_plan in plans},
            stacked(results).to_pandas().astype({"line": str}) if results else pd.DataFrame(),
            pd.read_parquet(job.table("judgements")),
            [f"{outcome.line}: {outcome.message}" for outcome in failed],
            [f"{outcome.line}: {outcome.message}" for outcome in failed if outcome.stops],
        )

    return of


@pytest.fixture(scope="module")
def unsplit(close):
    return close([])


@pytest.fixture(scope="module")
def by_region(close):
    return close(["region"], ON_TOP)


def estimate(ultimate, branch="motor/storm"):
    return f'[[lines."{branch}".estimate]]\nultimate = {ultimate}\n{DATED}'


def override(branch, model, option):
    return f'[[lines."{branch}".override]]\nmodel = "{model}"\n{option}\n{DATED}'


JUDGED = {
    "recovered": 'split = ["amount"]\n[[lines."recovered/recoveries".add]]\n'
    'amount = -900\nreason = "r"\nas_of = 2023-12-31\n',
    "failed": 'split = ["region"]\n'
    + ON_TOP.replace("motor", "failed")
    + '[lines."failed/south"]\nselect = "excess-load"\n',
    "revised": 'split = ["event"]\n'
    + estimate(500_000, "revised/storm").replace("01-01", "06-30")
    + estimate(400_000, "revised/storm"),
    "too-low": 'split = ["event"]\n' + estimate(10, "too-low/storm"),
    "whole": estimate(1e7, "whole"),
    "no-event": 'split = ["event"]\n' + estimate(1e7, "no-event/none"),
    "loaded": 'split = ["layer"]\nmodels = ["mack:incurred", "bornhuetter-ferguson"]\n'
    + override("loaded/excess", "excess-load", "load = 0.3")
    + override("loaded", "bornhuetter-ferguson", "loss_ratio = 0.7"),
    "weighted": 'split = ["layer"]\n'
    f'[[lines.weighted.weights]]\nmodels = {{ "mack:paid" = 1.0 }}\n{DATED}',
}


@pytest.fixture(scope="module")
def judged(close):
    """One close has a line for each judgement. This gives a line's part of it."""
    text = "".join(f"[lines.{line}]\n{own}" for line, own in JUDGED.items())
    return close([], text, pd.concat(ROWS.assign(line=line) for line in JUDGED)).of


def test_every_segment_closes_by_a_method_that_suits_it(close, unsplit):
    closed = close(["region", "amount", "layer"])
    assert not closed.errors
    assert closed.selected("motor/north/indemnity/capped") == "mack:incurred"
    assert closed.selected("motor/north/indemnity/excess") == "excess-load:incurred"
    assert closed.selected("motor/isle/recoveries/capped") == "borrowed:paid"
    assert mentions(closed.messages, "pattern of motor/*/expense/capped. It has only 2 claims")
    assert mentions(closed.messages, "this amount has no case estimates")
    assert closed.ultimate() == pytest.approx(unsplit.ultimate(), rel=0.03)


def test_settings_force_or_forbid_borrowing_and_select_for_the_excess(close):
    closed = close(
        ["region", "layer"],
        '[lines]\n"motor/isle".borrow = false\n"motor/north".borrow = true\n'
        '"motor/south/excess".select = "mack:paid"',
    )
    assert closed.selected("motor/isle/capped") == "mack:incurred"
    assert closed.selected("motor/north/capped") == "borrowed:incurred"
    assert closed.selected("motor/north/excess") == "excess-load:incurred"
    assert closed.selected("motor/south/excess") == "mack:paid"
    assert not mentions(closed.messages, "borrows")


def test_an_underwriting_year_is_too_young_or_too_short_to_stand_alone(close, unsplit):
    closed = close(["underwriting_year"])
    assert mentions(closed.messages, "motor/2023: The segment borrows the pattern of motor. Its")
    assert mentions(closed.messages, "span only 24 months, and have ended")
    assert closed.ultimate() == pytest.approx(unsplit.ultimate(), rel=0.03)


def test_a_fit_is_not_reused_once_its_parent_has_changed(close, by_region):
    dearer = ROWS.assign(ind_os=ROWS["ind_os"] * np.where(ROWS["State"] == "north", 2, 1))
    before, after = by_region.plans, close(["region"], ON_TOP, dearer).plans
    assert before["motor/isle"].members[0].key != after["motor/isle"].members[0].key
    assert before["motor/south"].members[0].key == after["motor/south"].members[0].key


def test_an_event_is_booked_once_at_its_estimate(close):
    split = ["event", "amount", "layer"]
    without, closed = close(split), close(split, estimate(400_000) + ON_TOP)
    assert sum("has no estimate" in message for message in without.messages) == 1
    assert not mentions(closed.messages, "has no estimate")
    assert closed.ultimate("storm") == pytest.approx(400_000)
    assert closed.ultimate("none") == pytest.approx(without.ultimate("none") + 1000)
    effect = closed.judgements.query("kind == 'estimate'")["effect"].sum()
    assert effect == pytest.approx(400_000 - without.ultimate("storm"))
    for result in (without, closed):
        later = result.reserves.query("origin == '2023' and line.str.contains('storm')")
        assert len(later) == 6
        assert not later["reserve"].any()


def test_an_amount_on_recoveries_follows_their_reserves(judged):
    booked = judged("recovered/recoveries").reserves
    due = (booked["reserve"] - booked["adjustment"]).clip(upper=0).to_numpy()
    assert due.any()
    assert booked["adjustment"].to_numpy() == pytest.approx(-900 * due / due.sum())


def test_an_amount_that_a_failed_segment_cannot_share_is_warned_of(judged, by_region):
    assert not mentions(by_region.messages, "counts twice")
    assert mentions(judged("failed").messages, "includes that of failed/south")


def test_the_latest_estimate_replaces_an_earlier_one(judged):
    assert judged("revised").ultimate("storm") == pytest.approx(500_000)


def test_an_estimate_cannot_be_below_what_is_paid(judged):
    paid = net(ROWS).query("Cat == 'storm' and valuation_date == valuation_date.max()")["paid"]
    assert mentions(judged("too-low").errors, f"but {paid.sum():,.2f} is paid")


@pytest.mark.parametrize("line", ["whole", "no-event"])
def test_an_estimate_is_only_for_an_event(judged, line):
    assert mentions(judged(line).errors, "An estimate is for an event")


def test_a_stated_load_is_a_judgement_and_a_lines_loss_ratio_is_warned_of(judged):
    closed = judged("loaded")
    assert closed.judgements.query("terms.str.contains('0.3')")["effect"].item() != 0
    assert mentions(closed.messages, "loss_ratio of lines.loaded counts once for each layer")


def test_a_lines_weights_leave_the_excess_to_its_load(judged):
    models = judged("weighted").reserves.groupby("line")["model"].first()
    assert models.tolist() == ["booked", "excess-load"]


def test_segments_of_zeros_or_negative_amounts_close(close):
    rows, amounts = ROWS.copy(), ["ind_paid", "ind_os", "alae_paid", "alae_os", "recovered"]
    rows.loc[rows["claim_id"] == "motor-20", ["State", *amounts]] = ["nil", 0, 0, 0, 0, 0]
    rows.loc[rows["claim_id"] == "motor-30", ["State", *amounts]] = ["minus", -50, 0, 0, 0, 0]
    closed = close(["region"], rows=rows)
    assert not closed.errors
    assert closed.ultimate("nil|minus") == pytest.approx(-50, abs=2_000)


def test_a_segment_whose_model_refuses_borrows_and_is_reproduced(tmp_path):
    """A loss ratio needs premium, and the south has none in its first year."""
    line = Line(name="motor", claims_a_year=40)
    rows = simulated(line, replace(line, name="other"), months=12)[0]
    rows = rows.assign(State=np.where(rows["line"] == "motor", "north", "south"), line="motor")
    opened = project(
        tmp_path,
        rows,
        'calendar.months = 12\nclaims.dimensions.region = "State"\n'
        'exposure.dimensions.region = "State"\n'
        '[reserving]\nmodels = ["cape-cod"]\nsplit = ["region", "layer"]\nlarge = 10000',
    )
    premium = {"line": "motor", "State": np.repeat(["north", "south"], 4)}
    premium |= {"origin": [*range(2020, 2024)] * 2, "premium": [2e5] * 4 + [0] + [2e5] * 3}
    pd.DataFrame(premium).to_csv(opened.inbox / "exposure.csv", index=False)
    result = runoff.close(opened.root)
    selected = result.totals[result.totals["selected"]].set_index("line")["model"]
    assert selected.tolist() == ["cape-cod", "excess-load", "borrowed", "excess-load"]
    assert mentions(result.warnings, "motor/*/capped. cape-cod:paid has no result")
    assert runoff.reproduce(result.run_id, opened.root)["same"].all()
