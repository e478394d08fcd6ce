-- A row per name and date in `booked_figures`, origin and currency: today's data at that date and its
-- rates. Where that date has no extract, the next one serves. Needs `booked_members` and `booked_rates`.
with positions as (
    select
        name, day, label as origin, period_end as origin_end, currency,
        sum((movements.paid::double * paid_share)::decimal(38, 4)) as paid,
        sum((case_change::double * case_share)::decimal(38, 4)) as case_estimate
    from booked_members
    join periods on periods.line = booked_members.line and periods.period = period_of(day)
    join movements on movements.line = booked_members.line and valuation_period <= next_known
    join claims on claims.line = movements.line and claims.claim_id = movements.claim_id
    join claim_currencies using (whole_claim)
    join calendar on calendar.period = movements.accident_period
    group by all
    union all
    select name, day, origin, origin_end, currency, rate * arg_max(paid, age), rate * arg_max(incurred - paid, age)
    from booked_members join currency_triangles using (line) semi join triangles using (line)
    where period_end <= day
    group by name, day, origin, origin_end, currency, rate
)
select
    name as line, day as valuation_date, origin, origin_end, currency, rate,
    paid * coalesce(rate / rate_of(currency), 1) as paid,
    case_estimate * coalesce(rate / rate_of(currency), 1) as case_estimate
from positions left join booked_rates using (day, currency)
order by all
