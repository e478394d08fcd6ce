-- A row per claim of the line $1 and earlier date at which it was open, with what it has paid since.
-- The dates are one to ten years back or, unless two of those are known, all known period ends.
with known_dates as (
    select period, (as_of_period() - period) * period_months() as months_back
    from main.periods
    where line = $1 and case_known and months_back between 1 and 120
),
dates as (
    select period from known_dates
    qualify months_back % 12 = 0 or count(*) filter (months_back % 12 = 0) over () < 2
),
included as (
    select claim, claim_id, reporting_period, paid as paid_now
    from main.classed_claims
    where line = $1 and not is_excluded
),
-- A claim keeps its position until the next that differs.
spells as (
    select
        included.*, status, paid, case_estimate, period as since,
        lead(period, 1, as_of_period()) over (partition by claim order by address) as until
    from main.history join included using (claim)
    where differs
)
select
    claim,
    (period - reporting_period + 0.5) * period_months() / 12 as age,
    paid::double as paid,
    case_estimate::double as case_estimate,
    (paid_now - paid)::double as paid_since
from spells join dates on period >= since and period < until
where case_estimate is not null and (not is_closed(status, case_estimate) or case_estimate <> 0)
order by claim_id, period
