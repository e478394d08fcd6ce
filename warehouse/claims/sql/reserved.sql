-- A row per open claim of the stored `claim_reserves`, and one without an id for the closed claims.
with by_claim as (
    select
        claim_id, if(claim_id is null, null, min(origin)) as origin,
        sum(columns(['paid', 'case_estimate', 'reserve']))
    from claim_reserves semi join origins on label = origin
    group by claim_id
)
select *, reserve - case_estimate as beyond_case, [abs(reserve)] as size from by_claim
