"""The screens, in the order of their tabs. A view enters; a template's variables leave."""

from runoff.app.screens import (
    claims,
    common,
    data,
    factors,
    priors,
    runs,
    save,
    selection,
    tail,
    worklist,
)

SCREENS = (
    worklist.SCREEN,
    data.SCREEN,
    factors.SCREEN,
    tail.SCREEN,
    priors.SCREEN,
    selection.SCREEN,
    save.SCREEN,
    runs.SCREEN,
    claims.SCREEN,
)
COMMON_ACTIONS = common.ACTIONS
