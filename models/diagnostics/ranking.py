"""The models of each line, ranked by how well they predicted its payments."""

import pandas as pd

_KEYS = ["line", "model", "measure"]


def rank(scores: pd.DataFrame) -> pd.DataFrame:
    """A row for each line and model, in the order of `error`. The figures are in percent.

    error = sum of |expected_paid - actual_paid| / sum of |actual_paid|
    bias = sum of (expected_paid - actual_paid) / sum of |actual_paid|
    revision = sum of |run-off result| / sum of |reserve|
    cover_90 = share of the run-off results between the 5th and the 95th percentile

    The sums are over the dates at which all the ranked models of the line have a result. A model
    with a result at fewer than half of the dates is not ranked, and removes no date for the others.
    """
    scored = scores["refusal"].isna()
    is_ranked = scored.groupby([scores[key] for key in _KEYS]).transform("mean") >= 0.5
    is_common_date = (
        (scored | ~is_ranked).groupby([scores["line"], scores["as_of"]]).transform("all")
    )
    used = scores[is_ranked & is_common_date]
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
                "with_percentile": percentile.notna(),
            },
            index=used.index,
        )
        .groupby([used[key] for key in _KEYS])
        .sum()
    )

    def percent(part: str, base: str) -> "pd.Series[float]":
        return 100 * sums[part] / sums[base].where(sums[base] > 0)

    table = (~scored).groupby([scores[key] for key in _KEYS]).sum().to_frame("refused")
    table = table.assign(
        dates=sums["dates"].reindex(table.index, fill_value=0),
        error=percent("error", "paid"),
        bias=percent("bias", "paid"),
        revision=percent("revision", "reserve"),
        cover_90=percent("inside", "with_percentile"),
    ).reset_index()
    table.insert(1, "rank", table.groupby("line")["error"].rank(method="min").astype("Int64"))
    return table.sort_values(["line", "rank", "model"], ignore_index=True)
