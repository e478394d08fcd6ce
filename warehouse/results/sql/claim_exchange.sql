-- `claims_run_off` with each row's exchange. A claim moves with the rates of its own currencies, and the
-- row of the closed claims has the rest of its origin's payments.
with factors as (
    -- The shares are at today's rates, so the factor is their harmonic mean.
    select
        line, claim_id,
        1 / nullif(sum(paid_share / coalesce(factor, 1) order by currency), 0) as paid_factor,
        1 / nullif(sum(case_share / coalesce(factor, 1) order by currency), 0) as reserve_factor
    from claims
    semi join prior_claim_reserves using (line, claim_id)
    join claim_currencies using (whole_claim)
    left join rate_factors using (line, currency)
    group by all
),
opening as (
    select
        line, origin, claim_id, paid_move,
        if(claim_id is null, 0, paid * (coalesce(paid_factor, late_factor) - 1)) as own_paid_move,
        reserve * (coalesce(reserve_factor, known_factor) - 1) as own_reserve_move
    from prior_claim_reserves join exchange_moves using (line, origin) left join factors using (line, claim_id)
),
moves as (
    select line, origin, claim_id, own_paid_move as on_paid, own_reserve_move as on_reserve
    from opening where claim_id is not null
    union all
    select
        line, origin, null, any_value(paid_move) - sum(own_paid_move order by claim_id),
        sum(if(claim_id is null, own_reserve_move, 0))
    from opening group by line, origin
)
select
    claims_run_off.*,
    0 - coalesce(on_paid + on_reserve, 0) as exchange,
    coalesce(on_paid, 0) as exchange_on_paid
from claims_run_off
left join moves on moves.line = claims_run_off.line and moves.origin = claims_run_off.origin
    and moves.claim_id is not distinct from claims_run_off.claim_id
order by claims_run_off.line, claims_run_off.origin, claims_run_off.claim_id
