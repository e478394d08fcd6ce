"""A project's two deployments, and the runner that executes them."""

import asyncio
import logging
from datetime import UTC, datetime
from typing import Any
from uuid import UUID

from prefect import Flow
from prefect.client.orchestration import get_client
from prefect.client.schemas.filters import FlowRunFilter
from prefect.client.schemas.objects import StateType
from prefect.deployments.runner import RunnerDeployment
from prefect.runner import Runner
from prefect.schedules import Cron
from prefect.states import Crashed, Scheduled
from prefect.types.entrypoint import EntrypointType

from runoff.flows.schedule import rerun, scheduled_close
from runoff.tasks.artifact import name_of
from runoff.warehouse.config.settings import Settings
from runoff.warehouse.errors import InputError
from runoff.warehouse.store.project import Project

log = logging.getLogger(__name__)


async def serve(project: Project, settings: Settings) -> None:
    """Register the deployments, and run what falls due, one at a time and the oldest first."""
    name, zone = name_of(project), settings.schedule.timezone
    cron = settings.schedule.as_cron(settings.periods)
    if settings.schedule.cron not in (None, cron):
        log.warning('Warning: the weekday alone decides the day, so cron is read as "%s".', cron)

    def deployment(
        flow: Flow[..., Any], schedule: Any = None, **parameters: str
    ) -> RunnerDeployment:
        return RunnerDeployment.from_flow(
            flow,
            name,
            schedule=schedule,
            parameters={"folder": str(project.root), **parameters},
            entrypoint_type=EntrypointType.MODULE_PATH,
        )

    try:
        prefect_cron, day_or = settings.schedule.for_prefect(settings.periods)
        close_deployment = deployment(
            scheduled_close, Cron(prefect_cron, zone, day_or), timezone=zone
        )
    except ValueError:
        raise InputError(
            f'runoff.toml, schedule: Prefect cannot follow "{cron}" in {zone}. Use plain numbers '
            "in cron, and the zone of a large city."
        ) from None
    runner = Runner(name, limit=1, pause_on_shutdown=False)
    close_deployment_id = await runner.aadd_deployment(close_deployment)
    await runner.aadd_deployment(deployment(rerun))
    log.info("Serving scheduled-close/%s and rerun/%s. Stop with Ctrl+C.", name, name)
    last, following = settings.schedule.around(settings.periods, datetime.now(UTC))
    if await asyncio.to_thread(catch_up, close_deployment_id, last):
        log.info("The next close is due at %s, %s time", f"{following:%Y-%m-%d %H:%M}", zone)
    else:
        log.warning("Warning: the schedule is switched off. Switch it on, on Prefect's page.")
    await runner.start()


def catch_up(deployment_id: UUID, due: datetime) -> bool:
    """Queue the close that was due last, if it was lost. Returns whether the schedule is on.

    Prefect itself starts a queued run late. It does not repeat one that a stop cut short, and it
    queues only so far ahead.
    """
    with get_client(sync_client=True) as client:
        deployment = client.read_deployment(deployment_id)
        if not any(schedule.active for schedule in deployment.schedules):
            return False
        if deployment.created is None or deployment.created > due:
            return True
        since_due = {
            "deployment_id": {"any_": [deployment_id]},
            "expected_start_time": {"after_": due, "before_": datetime.now(UTC)},
        }
        flow_runs = client.read_flow_runs(flow_run_filter=FlowRunFilter.model_validate(since_due))
        of_subflows = FlowRunFilter.model_validate(
            {"parent_flow_run_id": {"any_": [run.id for run in flow_runs]}}
        )
        subflow_runs = client.read_flow_runs(flow_run_filter=of_subflows) if flow_runs else []
        for run in flow_runs + subflow_runs:
            if run.state_type in (StateType.PENDING, StateType.RUNNING):
                stopped: Any = Crashed(message="runoff serve was stopped during this run.")
                client.set_flow_run_state(run.id, stopped, force=True)
        not_lost = (StateType.SCHEDULED, StateType.COMPLETED, StateType.FAILED)
        if not any(run.state_type in not_lost for run in flow_runs):
            log.info("The close that was due at %s runs now", f"{due:%Y-%m-%d %H:%M}")
            client.create_flow_run_from_deployment(
                deployment_id, state=Scheduled(scheduled_time=due)
            )
    return True
