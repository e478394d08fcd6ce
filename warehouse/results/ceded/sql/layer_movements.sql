-- A row per layer of the line $1, class, accident period and period in which the claims moved in it.
-- The sums are exact, whatever the order of adding.
with covered as (
    select claim, layer, class, accident_period, kept, low, high
    from main.classed_claims join main.layers using (line, class, accident_period)
    where line = $1
),
positions as (
    select
        layer, class, accident_period, period, low, high,
        kept * paid::double as paid_now,
        kept * (paid + coalesce(case_estimate, 0))::double as incurred_now,
        kept * coalesce(previous.paid, 0)::double as paid_before,
        kept * coalesce(previous.paid + coalesce(previous.case_estimate, 0), 0)::double as incurred_before
    from main.history join covered using (claim)
    where differs
),
within as (
    select
        layer, class, accident_period, period,
        (least(greatest(columns('_(now|before)$'), low), high) - low)::decimal(38, 12)
    from positions
    where greatest(paid_now, incurred_now, paid_before, incurred_before) > low
)
select
    layer, class, accident_period, next_known as period,
    sum(paid_now - paid_before)::double as paid,
    sum((incurred_now - paid_now) - (incurred_before - paid_before))::double as case_change
from within join (from main.periods where line = $1) using (period)
group by all
