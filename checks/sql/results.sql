-- A row per fit and origin, with the gap of each sum that must add up. Gaps are relative to the size
-- of the fit's amounts, as rounding errors are. A gap is null if a term is missing.
with flows as (
    select line, model, measure, origin, sum(nominal) as cash from cash_flows group by all
),
stored as (
    select line, accident_period as origin, sum(paid)::double as cube_paid from cube group by all
    union all
    select line, origin, arg_max(paid, age) from triangles group by all
)
select
    line, model, measure, origin,
    -- A lone incurred triangle has neither payments nor a reserve.
    isfinite(if(reserves.paid is null, 0, reserves.reserve) + reserves.ultimate + reserves.tail + coalesce(reserves.se, 0)
        + coalesce(reserves.rbns, 0) + coalesce(reserves.ibnr, 0) + coalesce(totals.se, 0)
        + coalesce(totals.q995, 0)) as finite,
    1e-4 + sum(abs(reserves.ultimate) + coalesce(abs(reserves.paid), 0)) over fit as size,
    (reserves.ultimate - reserves.paid - reserves.reserve) / size as reserve_gap,
    coalesce(reserves.rbns + reserves.ibnr - reserves.reserve, 0) / size as parts_gap,
    (coalesce(cash, 0) - reserves.reserve) / size as cash_gap,
    (coalesce(cube_paid, 0) - reserves.paid) / size as paid_gap,
    (sum(reserves.reserve) over fit - totals.reserve) / size as total_gap
from reserves
join totals using (line, model, measure)
left join flows using (line, model, measure, origin)
left join stored using (line, origin)
window fit as (partition by line, model, measure)
order by line, model, measure, origin
