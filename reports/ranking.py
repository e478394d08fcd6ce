"""The models of each line, ranked by how well they foresaw its payments."""

import pandas as pd

_KEYS = ["line", "model", "measure"]


def rank(trials: pd.DataFrame) -> pd.DataFrame:
    """Models are compared on the dates at which all have a result.

    One that has a result at fewer than half of the dates is not ranked, and costs the others none.
    """
    scored = trials["refusal"].isna()
    regular = scored.groupby([trials[key] for key in _KEYS]).transform("mean") >= 0.5
    shared = (scored | ~regular).groupby([trials["line"], trials["as_of"]]).transform("all")
    used = trials[regular & shared]
    miss, percentile = used["expected_paid"] - used["actual_paid"], used["percentile"]
    sums = (
        pd.DataFrame(
            {
                "dates": 1,
                "error": miss.abs(),
                "bias": miss,
                "paid": used["actual_paid"].abs(),
                "revision": used["result"].abs(),
                "reserve": used["reserve"].abs().where(used["result"].notna()),
                "inside": percentile.between(5, 95),
                "placed": percentile.notna(),
            },
            index=used.index,
        )
        .groupby([used[key] for key in _KEYS])
        .sum()
    )

    def percent(part: str, whole: str) -> "pd.Series[float]":
        return 100 * sums[part] / sums[whole].where(sums[whole] > 0)

    table = (~scored).groupby([trials[key] for key in _KEYS]).sum().to_frame("refused")
    table = table.assign(
        dates=sums["dates"].reindex(table.index, fill_value=0),
        error=percent("error", "paid"),
        bias=percent("bias", "paid"),
        revision=percent("revision", "reserve"),
        cover_90=percent("inside", "placed"),
    ).reset_index()
    table.insert(1, "rank", table.groupby("line")["error"].rank(method="min").astype("Int64"))
    return table.sort_values(["line", "rank", "model"], ignore_index=True)
