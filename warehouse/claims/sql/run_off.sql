-- A row per claim of the stored `claim_run_off`, and one without an id for the closed claims.
-- A claim that has moved between the chosen origins or segments has one row, in which the move cancels.
with by_claim as (
    select
        claim_id, if(claim_id is null, null, max(origin)) as origin, max(prior_state) as prior_state,
        sum(columns(['opening_reserve', 'paid', 'closing_reserve', 'result', 'exchange']))
    from claim_run_off semi join origins on label = origin
    group by claim_id
)
select *, [abs(result - coalesce(exchange, 0))] as size from by_claim
