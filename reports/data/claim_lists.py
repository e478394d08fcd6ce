"""The claims behind a number as tables, each with a title and the notes that it needs."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import timedelta

from runoff.reports.data.trail import ClaimView, Trail
from runoff.reports.exhibits.claims import source
from runoff.reports.line_data import LineData, model_name
from runoff.reports.style import Style, date_text
from runoff.reports.table import Column
from runoff.warehouse.claims.line_claims import MOST, LineClaims
from runoff.warehouse.claims.listing import Listing
from runoff.warehouse.claims.rebuilt import ClaimStore
from runoff.warehouse.rows import Row

_CLAIM = Column("claim_id", "Claim", "text")
_ORIGIN = Column("origin", "Origin", "text")
_PAID, _CASE = Column("paid", "Paid"), Column("case_estimate", "Case estimate")
_INCURRED = Column("incurred", "Incurred")
_CHANGES = [
    Column("payment", "Payment"),
    Column("case_change", "Change of case", "signed"),
    Column("incurred_change", "Change of incurred", "signed"),
]
_EVENTS = {"reported": "new", "reopenings": "reopened", "closings": "closed"}


@dataclass(frozen=True)
class ClaimTable:
    title: str
    columns: Sequence[Column]
    rows: Sequence[Row]
    """Single claims, or the dates of one."""
    sums: Sequence[Row] = ()
    """The rows beneath those. The total has `is_total`."""
    notes: Sequence[str] = ()
    is_cut: bool = False
    """Whether there are more rows than are listed."""

    @property
    def shown_columns(self) -> list[Column]:
        rows = [*self.rows, *self.sums]
        return [it for it in self.columns if any(row.get(it.key) is not None for row in rows)]


@dataclass(frozen=True, eq=False)
class ClaimLists:
    """The tables of one line, branch or segment."""

    line: LineData
    claims: LineClaims
    style: Style

    @classmethod
    def of(cls, line: LineData, store: ClaimStore, style: Style) -> "ClaimLists":
        runs = {member.name: member.run for member in line.members or [line]}
        return cls(line, LineClaims(store, line.portfolio, runs), style)

    def view_of(self, trail: Trail) -> ClaimView:
        """The trail's view, if the run has stored what it needs, and else the movements."""
        if trail.view == "findings" and not len(self._attempt.findings(trail.checks)):
            return "moved"
        if trail.view == "run_off" and not self.claims.has_all("claim_run_off"):
            return "moved"
        return trail.view

    def table(self, trail: Trail, most: int = MOST) -> ClaimTable:
        tables = {
            "moved": self._moved,
            "reserves": self._reserves,
            "run_off": self._run_off,
            "findings": self._findings,
        }
        return tables[self.view_of(trail)](trail, most)

    @property
    def _attempt(self) -> LineClaims:
        """The findings are those of the latest run, even if they stopped it."""
        runs = {member.name: member.attempt for member in self.line.members or [self.line]}
        return replace(self.claims, run_by_line=runs)

    def _moved(self, trail: Trail, most: int) -> ClaimTable:
        claims, calendar = self.claims, self.claims.calendar
        origins, periods = claims.span(trail.origins), claims.span(trail.periods or self._lately)
        listing = claims.moved(origins, periods, trail.by, most, trail.claims)
        before, after = claims.known_by(periods[0] - 1), claims.known_by(periods[-1])
        sums = _sums(listing)
        for period in dict.fromkeys((before, after)):
            if period is not None and period >= origins[0]:
                label = f"All at {date_text(calendar.end(period))}"
                sums.append(
                    claims.position(origins, period) | {"claim_id": label, "is_level": True}
                )
        count, events = listing.total["count"], _counted(listing.total)
        notes = [f"Claims that moved: {count:,}{f' ({events})' if events else ''}."]
        if excluded := claims.excluded(origins):
            notes.append(f"Counted here, but kept out of the fits: {', '.join(excluded)}.")
        if after != periods[-1]:
            day = date_text(calendar.end(periods[-1]))
            notes.append(f"There is no extract at {day}: its movements count at the next one.")
        if after not in (None, before) and periods[0] > origins[0] and before != periods[0] - 1:
            since = "the start" if before is None else date_text(calendar.end(before))
            notes.append(f"Extracts are missing, so these are all the movements since {since}.")
        columns = [_CLAIM, *self._origin(origins), Column("event", "Change of status", "text")]
        return ClaimTable(
            f"Claims {self._of(origins)} that moved in {self._name(periods)}",
            [
                *columns,
                *_CHANGES,
                Column("paid", "Paid after"),
                Column("case_estimate", "Case after"),
            ],
            [row | {"event": _happened(row)} for row in listing.claims],
            sums,
            [*notes, *self._signs],
            listing.is_cut,
        )

    def _reserves(self, trail: Trail, most: int) -> ClaimTable:
        origins = self.claims.span(trail.origins)
        columns = [_CLAIM, *self._origin(origins), _PAID, _CASE]
        if self.claims.has_all("claim_reserves"):
            listing = self.claims.reserves(origins, most)
            columns += [Column("reserve", "Reserve"), Column("beyond_case", "Less case", "signed")]
            fits = filter(None, map(source, self.line.members or [self.line]))
            names = " and ".join(sorted({model_name(fit) for fit in fits}))
            note = f"The claims' own reserves add up to the RBNS of {names}."
        else:
            listing = self.claims.standing(origins, most)
            where = "every segment" if self.line.members else self.line.name
            note = f"A claim has a reserve of its own only if neuhaus is fitted to {where}."
        labels = self.claims.labels(origins)
        if self.line.reserve is not None:
            booked = sum(row["reserve"] for row in self.line.origins if row["origin"] in labels)
            note += (
                f" The reserve of run {self.line.run.id}, with unreported claims and judgements, "
                f"is {self.style.amount(booked)}."
            )
        title = f"Open claims {self._of(origins)} at {date_text(self.line.run.as_of)}"
        notes = [note, *self._signs]
        return ClaimTable(title, columns, listing.claims, _sums(listing), notes, listing.is_cut)

    def _run_off(self, trail: Trail, most: int) -> ClaimTable:
        origins = self.claims.span(trail.origins)
        listing = self.claims.run_off(origins, most)
        since = min(self.claims.stored("claim_run_off")["prior_as_of"].unique().to_pylist())
        columns = [
            _CLAIM,
            *self._origin(origins),
            Column("prior_state", "Was", "text"),
            Column("opening_reserve", "Opening reserve"),
            _PAID,
            Column("closing_reserve", "Closing reserve"),
            Column("result", "Result", "signed"),
        ]
        if listing.total["exchange"]:
            columns.append(Column("exchange", "Of which exchange", "signed"))
        note = (
            "This is the run-off of the claims' own reserves, and a gain is positive. The line's "
            "result also has the release of IBNR and of judgements"
        )
        labels = self.claims.labels(origins)
        results = [row["result"] for row in self.line.run_off_by_origin if row["origin"] in labels]
        note += f", and is a {self.style.result(sum(results))}." if results else "."
        title = f"Run-off of the claims {self._of(origins)} since {date_text(since)}"
        notes = [note, *self._signs]
        return ClaimTable(title, columns, listing.claims, _sums(listing), notes, listing.is_cut)

    def _findings(self, trail: Trail, most: int) -> ClaimTable:
        findings = self._attempt.findings(trail.checks)
        columns = [_CLAIM, Column("valuation_date", "Extract", "date")]
        if len(trail.checks) > 1:
            columns.append(Column("check", "Check", "text"))
        columns += [Column("detail", "Finding", "text"), Column("place", "Place", "text")]
        rows = [
            row | {"place": _place(row), "check": row["check_name"].replace("_", " ")}
            for row in findings[:most].to_pylist()
        ]
        checks = ", ".join(trail.checks).replace("_", " ")
        is_cut = len(findings) > most
        notes = [f"These are the latest {most:,} of {len(findings):,}."] if is_cut else []
        return ClaimTable(
            f"Findings in {self.claims.line}: {checks}", columns, rows, (), notes, is_cut
        )

    def history(self, claim_id: str) -> tuple[dict[str, str], list[ClaimTable]]:
        """A claim's attributes, its history and, if the line is only a part of it, that part's."""
        history = self.claims.history(claim_id)
        claim = history.attributes
        facts = {
            "Line": claim["line"],
            "Origin": claim["origin"],
            "Accident": date_text(claim["accident_date"]),
            "Reported": date_text(claim["reporting_date"]),
            "Status": claim["status"],
            **{name.replace("_", " ").capitalize(): it for name, it in claim["dimensions"].items()},
        }
        if claim["last_seen"] < self.line.run.as_of:
            facts["Missing after"] = date_text(claim["last_seen"])
        day = Column("period_end", "Date", "date")
        amounts = [*_CHANGES[:2], _PAID, _CASE, _INCURRED]
        rows = [
            row | {"place": _place(row), "restated": _restated(row, claim)} for row in history.whole
        ]
        columns = [day, Column("status", "Status", "text"), *amounts]
        columns += [Column("place", "From", "text"), Column("restated", "Then given as", "text")]
        notes = ["A date is listed if the claim changed by then."]
        if self.line.portfolio.settings.fx:
            currency = self.line.portfolio.settings.report.currency
            notes.append(f"Amounts are in {currency}, at the closing rate throughout.")
        tables = [ClaimTable("The whole claim", columns, rows, notes=notes)]
        if history.part and _amounts(history.part) != _amounts(history.whole):
            tables.append(
                ClaimTable(f"Its part in {self.line.name}", [day, *amounts], history.part)
            )
        return {name: value for name, value in facts.items() if value}, tables

    @property
    def _lately(self) -> str:
        """The span since the prior close or, without one, the last period."""
        since = self.line.run_off and self.line.run_off["prior_as_of"]
        return f"{since + timedelta(1)}.." if since else str(self.line.run.as_of)

    @property
    def _signs(self) -> list[str]:
        return ["Recoveries are negative."] if self.line.sign < 0 else []

    def _name(self, periods: range) -> str:
        ends = dict.fromkeys(map(self.claims.calendar.label, (periods[0], periods[-1])))
        return " to ".join(ends)

    def _of(self, origins: range) -> str:
        is_all = origins == self.claims.span(None)
        return "of all origins" if is_all else f"of {self._name(origins)}"

    def _origin(self, origins: range) -> list[Column]:
        return [_ORIGIN] if len(origins) > 1 else []


def _sums(listing: Listing) -> list[Row]:
    labelled = (
        (listing.others, "{count:,} other claim{s}"),
        (listing.closed, "Closed and unallocated"),
        (listing.total | {"is_total": True}, "Total"),
    )
    return [
        row | {"claim_id": label.format(count=row.get("count"), s="s" * (row.get("count") != 1))}
        for row, label in labelled
        if row
    ]


def _happened(row: Row) -> str | None:
    return ", ".join(word for key, word in _EVENTS.items() if row[key]) or None


def _counted(row: Row) -> str | None:
    return ", ".join(f"{row[key]:,} {word}" for key, word in _EVENTS.items() if row[key]) or None


def _place(row: Row) -> str | None:
    return f"{row['file']}, row {row['row_number']:,}" if row["file"] else None


def _restated(row: Row, claim: Row) -> str | None:
    """The line and the accident date of an earlier row, where they have changed since."""
    changed = [] if row["stated_line"] in (None, claim["line"]) else [row["stated_line"]]
    if row["stated_accident_date"] not in (None, claim["accident_date"]):
        changed.append(f"accident {date_text(row['stated_accident_date'])}")
    return ", ".join(changed) or None


def _amounts(history: Sequence[Row]) -> list[tuple[object, ...]]:
    moves = ((row["period_end"], row["payment"], row["case_change"]) for row in history)
    return [move for move in moves if any(move[1:])]
