-- A row per claim of the line $1 that is open, or was reported in the five years up to its last report.
-- As in `claim_histories`, a claim that has a case estimate counts as open.
select
    claim, class, accident_period,
    (as_of_period() - reporting_period + 0.5) * period_months() / 12 as age,
    reporting_period - accident_period as delay,
    paid::double as paid,
    coalesce(case_estimate, 0)::double as case_estimate,
    not is_closed(status, case_estimate) or coalesce(case_estimate, 0) <> 0 as is_still_open,
    is_excluded,
    reporting_period > max(reporting_period) over (partition by class) - 60 // period_months() as is_recent
from main.classed_claims
where line = $1
qualify is_still_open or is_recent
order by claim_id
