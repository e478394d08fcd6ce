"""Which fits a close makes: those it publishes, and those that measure judgement and method.

In: the staged cube, the settings with their judgements, and the prior close.
Out: a `LinePlan` for each line that may go on, and the checks of its judgements and settings.
"""

from runoff.tasks.plan.all_lines import fits_of, plan
from runoff.tasks.plan.judgement_checks import check_judgements
from runoff.tasks.plan.line_plan import LinePlan
from runoff.tasks.plan.method_change import MethodChange
from runoff.tasks.plan.one_line import plan_line

__all__ = ["LinePlan", "MethodChange", "check_judgements", "fits_of", "plan", "plan_line"]
