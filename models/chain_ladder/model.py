"""The chain ladder (Neuhaus 7.4)."""

from runoff.models.base.pattern_model import PatternModel, project_chain_ladder
from runoff.models.core.forecast import Forecast
from runoff.models.core.triangle import Measure, Triangle


class ChainLadder(PatternModel):
    """The chain ladder: ultimate = latest amount * CDF. It gives no standard error; `mack` does."""

    def reads_volume(self) -> bool:
        return False

    def project(self, triangle: Triangle, measure: Measure, seed: int) -> Forecast:
        return project_chain_ladder(triangle, measure, self.ladder(triangle, measure))
