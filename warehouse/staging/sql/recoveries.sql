-- A row per claim that reaches a layer of excess of loss, which applies net of the quota share (13.1).
-- The amounts are the whole claim's, before aggregate terms. It is listed under the first of its segments.
with reached as (
    select
        segment as line, origin, claim_id, low, paid::double as paid,
        (paid + coalesce(case_estimate, 0))::double as incurred,
        least(greatest(kept * paid::double, low), high) - low as paid_in_layer,
        least(greatest(kept * incurred, low), high) - low as incurred_in_layer
    from classed_claims
    join layers using (line, class, accident_period)
    join (from class_parts where place = 0) using (line, class)
)
select
    line, origin, claim_id, paid, incurred,
    sum(paid_in_layer order by low) as ceded_paid,
    sum(incurred_in_layer - paid_in_layer order by low) as ceded_reserve
from reached
where paid_in_layer > 0 or incurred_in_layer > 0
group by all
order by line, origin, claim_id
