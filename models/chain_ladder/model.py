"""The chain ladder (Neuhaus 7.4)."""

from runoff.models.base.pattern_model import PatternModel, project_chain_ladder
from runoff.models.core.forecast import Forecast
from runoff.models.core.triangle import Measure, Triangle


class ChainLadder(PatternModel):
    """Factors applied to each origin's latest position. It gives no error."""

    def reads_volume(self) -> bool:
        return False

    def project(self, triangle: Triangle, measure: Measure, seed: int) -> Forecast:
        return project_chain_ladder(triangle, measure, self.ladder(triangle, measure))
