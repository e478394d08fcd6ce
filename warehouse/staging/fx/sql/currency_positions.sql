-- A row per line, origin and currency: its part of the position, in the report's currency.
select
    line, label as origin, currency, rate_of(currency) as rate,
    sum((paid::double * paid_share)::decimal(38, 4))::double as paid,
    sum((case_estimate::double * case_share)::decimal(38, 4))::double as case_estimate
from claims join claim_currencies using (whole_claim) join calendar on period = accident_period
group by all
union all
select line, origin, currency, rate, rate * arg_max(paid, age), rate * arg_max(incurred - paid, age)
from currency_triangles semi join triangles using (line)
group by line, origin, currency, rate
order by line, origin, currency
