"""A review in progress: the latest run, the draft, and the figures of both."""

from collections.abc import Iterable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from threading import RLock

from runoff.app.draft.entries import Draft
from runoff.app.draft.history import History
from runoff.app.fits import Fits, ModelResult
from runoff.app.opening import Opening
from runoff.app.refits import LineResult, Refits
from runoff.app.saving.reruns import Reruns
from runoff.models.core.arrays import Vector
from runoff.models.core.errors import Refusal
from runoff.models.core.forecast import Forecast
from runoff.models.core.triangle import Triangle
from runoff.reports.line_data import LineData
from runoff.reports.report_data import ReportData
from runoff.reports.style import Style
from runoff.tasks.fit_worker import Fit
from runoff.tasks.plan import LinePlan
from runoff.warehouse.claims.rebuilt import ClaimStore
from runoff.warehouse.config.edits import Edit, applied
from runoff.warehouse.config.settings import Settings
from runoff.warehouse.errors import InputError, suggestion
from runoff.warehouse.rows import add, grouped
from runoff.warehouse.segments import line_of, under
from runoff.warehouse.store import ledger
from runoff.warehouse.store.project import Project


class Review:
    """One request at a time works on it, under `lock`. A "line" may be a segment."""

    def __init__(self, project: Project, scratch: Path, background: Executor) -> None:
        self.project, self.scratch, self.background = project, scratch, background
        self.lock = RLock()
        self.claims = ClaimStore(project, scratch)
        self.reruns = Reruns(project, self.lock)
        self._refits: dict[str, Refits] = {}
        self.reopen()

    def reopen(self) -> None:
        """Read the runs and runoff.toml again. The draft is carried over to them."""
        opening = Opening.of(self.project)
        self.history, self.opening = History.read(self.project, opening.as_of), opening
        self._refits, self._trials = {}, dict[str, Trial]()
        self._last_ultimates: dict[str, Vector] = {}
        self.measured: dict[tuple[str, str], float | None] = {}
        """A line's reserve under a part of the draft, of which there are more than trials kept."""

    def follow_project(self) -> None:
        """Take up a new run or approval, and an edit of runoff.toml unless there is a draft."""
        has_news = ledger.size(self.project) != self.opening.ledger_size
        if (has_news and not self.file_has_changed) or (
            self.file_has_changed and not self.draft.entries
        ):
            self.reopen()
        for trial in self._trials.values():
            trial.catch_up()

    @property
    def file_has_changed(self) -> bool:
        return self.project.settings_file.read_bytes() != self.opening.content

    @property
    def report(self) -> ReportData:
        return self.opening.report

    @property
    def style(self) -> Style:
        return self.report.style

    @property
    def draft(self) -> Draft:
        return self.history.draft

    @property
    def now(self) -> "Trial":
        """The figures under the draft."""
        return self.trial(self.draft)

    def trial(self, draft: Draft) -> "Trial":
        """The figures under any draft, such as one without an entry, or with a candidate."""
        draft = draft.without_reasons()  # Or else typing one would refit the line.
        if (key := draft.model_dump_json()) not in self._trials:
            self._trials = dict([*self._trials.items()][-16:]) | {key: Trial(self, draft)}
        return self._trials[key]

    def change(self, draft: Draft) -> None:
        """Make it the draft, as a step that can be undone. Bad settings raise an `InputError`."""
        trial = self.trial(draft)
        touched = {entry.line for entry in draft.entries if entry not in self.draft.entries}
        for section in touched:  # An entry may end a judgement of a whole line or a branch.
            for line in {section, *under(section, trial.settings.segments)} & set(
                self.opening.runs
            ):
                trial.plan(line)
        self.record(self.history.then(draft))

    def record(self, history: History) -> None:
        history.write(self.project, self.opening.as_of)
        self.history = history

    def mark(self, lines: Iterable[str], is_reviewed: bool) -> None:
        marks = {line: self.now.result(line).total for line in lines}
        others = {line: mark for line, mark in self.history.reviewed.items() if line not in marks}
        reviewed = others | (marks if is_reviewed else {})
        self.record(self.history.model_copy(update={"reviewed": reviewed}))

    def is_reviewed(self, line: str) -> bool:
        """Whether it is marked, and still has the reserve that it was marked with."""
        if line not in self.history.reviewed:
            return False
        then, now = self.history.reviewed[line], self.now.result(line).total
        return self.style.amount(then) == self.style.amount(now)

    def line_in(self, view: Mapping[str, str]) -> str:
        """The line or segment that a screen is asked for. A sum stands for its first segment."""
        names = list(self.opening.runs)
        if not names:
            raise InputError("No line has data at this date. Mend the inbox, and close again.")
        name = view.get("line") or names[0]
        if name in names:
            return name
        for line in self.report.tree.lines.values():
            if line.name == name and line.members:
                return line.members[0].name
        raise InputError(f'There is no line "{name}". {suggestion(name, names)}')

    def whole_line(self, name: str) -> str:
        """The line of business of a line, a branch or a segment."""
        segments = self.report.portfolio.segments
        return line_of(next(iter(under(name, segments)), name), segments)

    def stored(self, line: str) -> LineData:
        """What the report knows of a line, a branch or a segment."""
        return next(it for it in self.report.tree.lines.values() if it.name == line)

    def last_reserve(self, lines: Iterable[LineData]) -> float | None:
        """Their reserve at the prior close, if any had one."""
        bridges = [bridge for bridge in map(self.report.bridge_of, lines) if bridge]
        openings = [bridge["opening"] for bridge in bridges if bridge["since"]]
        return sum(openings) if openings else None

    def last_ultimates(self, line: str) -> Vector:
        """Each origin's booked ultimate at the last close, at today's exchange rates, or NaN."""
        if line not in self._last_ultimates:
            last_close = self.refits(line).last_close(line)
            self._last_ultimates[line] = last_close.by_origin(self.triangle(line))
        return self._last_ultimates[line]

    def triangle(self, line: str) -> Triangle:
        """The line's data as stored. Recoveries are negative."""
        return self.refits(line).triangle(line)

    def refits(self, line: str) -> Refits:
        run = self.opening.runs[line]
        if run.id not in self._refits:
            fits = Fits(run, self.report.portfolio, self.background)
            self._refits[run.id] = Refits(self.project, run, self.scratch, fits)
        return self._refits[run.id]


@dataclass(eq=False)
class Trial:
    """What a close would give with one draft."""

    review: Review
    draft: Draft
    _results: dict[str, LineResult] | None = None

    @cached_property
    def edits(self) -> list[Edit]:
        opening = self.review.opening
        return self.draft.edits(opening.document, opening.as_of, opening.prior_date)

    @cached_property
    def settings(self) -> Settings:
        opening = self.review.opening
        return opening.settings(applied(opening.document, self.edits))

    def plan(self, line: str) -> LinePlan:
        return self.review.refits(line).plan(self.settings, line)

    def forecast(self, fit: Fit) -> Forecast:
        """The forecast of any fit, made now. Raises the model's `Refusal`."""
        refits = self.review.refits(fit.line)
        return refits.fits.forecast(refits.job(self.settings), fit)

    def of_model(self, fit: Fit) -> ModelResult:
        """A fit's ultimates, or why there are none. A sampled model does not hold this up."""
        refits = self.review.refits(fit.line)
        return refits.fits.result(refits.job(self.settings), fit)

    @property
    def changed(self) -> dict[str, LineResult]:
        """The results of the lines and segments whose judgements are not the run's."""
        if self._results is None:
            self._results = self._changed()
        return self._results

    @property
    def is_stale(self) -> bool:
        """Whether a result waits for a sampled model."""
        return any(result.is_stale for result in self.changed.values())

    def catch_up(self) -> None:
        """Look again for the results that were stale."""
        if self._results is not None and self.is_stale:
            self._results = None

    def _changed(self) -> dict[str, LineResult]:
        results: dict[str, LineResult] = {}
        runs, segments = self.review.opening.runs, self.settings.segments
        for lines in grouped(runs, lambda it: (line_of(it, segments), runs[it].id)).values():
            try:
                results |= self.review.refits(lines[0]).results(self.settings, lines)
            except (InputError, Refusal) as error:
                results |= dict.fromkeys(lines, LineResult(None, None, errors=(str(error),)))
        return results

    @property
    def lines_to_rerun(self) -> list[str]:
        """The lines of business whose stored results the draft and the file have left behind."""
        return sorted({line_of(name, self.settings.segments) for name in self.changed})

    def result(self, line: str) -> LineResult:
        return self.changed.get(line) or self.review.refits(line).stored(line)

    def errors(self, line: str) -> tuple[str, ...]:
        """All that would stop the line. An option that matches nothing does, in any model."""
        if errors := self.result(line).errors:
            return errors
        refits, plan = self.review.refits(line), self.plan(line)
        others = [] if plan.is_pooled else [fit for fit in plan.published if not fit.is_sampled]
        fitted = (refits.fits.now(refits.job(self.settings), fit) for fit in others)
        return tuple(str(attempt.problem) for attempt in fitted if attempt.unmatched)

    def reserve(self, lines: Iterable[LineData]) -> float | None:
        """The sum over lines or sums of segments. It is unknown if one has no result."""
        changed = self.changed
        leaves = [member for line in lines for member in line.members or [line]]
        reserves = [changed[it.name].total if it.name in changed else it.reserve for it in leaves]
        total: float | None = add(reserves)
        return total
