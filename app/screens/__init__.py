"""The screens, in the order of their tabs. A view enters; a template's variables leave."""

from runoff.app.screens import claims, common, data, factors, selection, worklist

SCREENS = (
    worklist.SCREEN,
    data.SCREEN,
    factors.SCREEN,
    selection.SCREEN,
    claims.SCREEN,
)
COMMON_ACTIONS = common.ACTIONS
