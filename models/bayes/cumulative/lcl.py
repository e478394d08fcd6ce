"""Meyers' (2015) leveled chain ladder."""

from typing import ClassVar

from runoff.models.bayes.cumulative.lognormal import CumulativeLognormal
from runoff.models.core.triangle import Measure


class LeveledChainLadder(CumulativeLognormal):
    """Each origin's level is a parameter, where the chain ladder takes its latest amount."""

    usual_measure: ClassVar[Measure] = "incurred"
