"""A run's report and workbook, for the browser."""

from starlette.responses import PlainTextResponse, Response

from runoff.reports import PAGE, WORKBOOK
from runoff.reports.documents import documents
from runoff.reports.report_data import ReportData
from runoff.warehouse.errors import InputError
from runoff.warehouse.store.project import Project, sha256
from runoff.warehouse.store.run_index import RunIndex
from runoff.warehouse.store.runs import Run

# The page's scripts are inline. In the sandbox it has an origin of its own, and so no say here.
_SANDBOX = (
    "sandbox allow-scripts allow-modals; default-src 'none'; script-src 'unsafe-inline'; "
    "style-src 'unsafe-inline'; img-src data: blob:; base-uri 'none'; form-action 'none'; "
    "frame-ancestors 'none'"
)
_WORKBOOK_TYPE = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet"


def response(project: Project, run_id: str, name: str) -> Response:
    try:
        run_index = RunIndex.of(project)
        run = next((run for run in run_index.runs if run.id == run_id), None)
        if run is None or name not in (PAGE, WORKBOOK):
            return PlainTextResponse("There is no such report.", 404)
        if _is_intact(run, name) and not _is_approved_since(run_index, run):
            content = (run.folder / name).read_bytes()
        else:
            content = documents(ReportData.of(project, run))[name]
    except (InputError, OSError) as error:
        return PlainTextResponse(str(error), 409)
    if name == PAGE:
        return Response(content, 200, {"Content-Security-Policy": _SANDBOX}, "text/html")
    saved_as = f'attachment; filename="report-{run.id}.xlsx"'
    return Response(content, 200, {"Content-Disposition": saved_as}, _WORKBOOK_TYPE)


def _is_intact(run: Run, name: str) -> bool:
    path = run.folder / name
    return path.is_file() and sha256(path) == run.manifest["outputs"].get(name)


def _is_approved_since(run_index: RunIndex, run: Run) -> bool:
    """Then the stored report still says that nobody has approved."""
    ids = {other.id for other in run_index.runs if other.as_of == run.as_of}
    made = run.manifest["created_at"]
    return any(event["run_id"] in ids and event["at"] > made for event in run_index.approvals)
