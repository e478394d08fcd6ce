-- A row per single claim with a selected result: its own reserve under that result, whatever the model.
-- Needs `claim_reserves` and this run's `reserves`.
--
-- A claim starts from its reserve by `neuhaus`, or from its case estimate where that is not fitted.
-- These are scaled to the result's RBNS, by at most three. A result without an RBNS only scales them
-- down, where it is lower than their sum. An excluded claim stands as it is.
create temp table claim_shares as
with first_figures as (
    select
        claim, line, label as origin, exclusions.claim_id is not null as is_excluded,
        coalesce(
            if(line in (select line from claim_reserves), claim_reserves.reserve, claims.case_estimate::double), 0
        ) as first_figure
    from claims
    join calendar on calendar.period = accident_period
    left join claim_reserves using (line, claim_id)
    left join exclusions using (line, claim_id)
    where line not in (select line from cohorts)
),
sums as (
    select
        line, origin,
        sum(if(is_excluded, first_figure, 0) order by claim) as standing,
        sum(if(is_excluded, 0, first_figure) order by claim) as scalable
    from first_figures
    where first_figure <> 0
    group by all
),
scales as (
    select
        line, origin,
        (coalesce(rbns - coalesce(of_closed_claims, 0), reserve) - standing) / nullif(scalable, 0) as wanted,
        least(greatest(coalesce(wanted, 1), 0), if(rbns is null, 1, 3)) as scale
    from reserves
    left join sums using (line, origin)
    left join (
        select line, origin, reserve as of_closed_claims from claim_reserves where claim_id is null
    ) using (line, origin)
    where selected
)
select claim, line, origin, if(is_excluded, first_figure, scale * first_figure) as own_reserve
from first_figures join scales using (line, origin);
