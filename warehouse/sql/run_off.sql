-- A row per line and origin up to the prior close. Needs the selected results of this run (`closing`)
-- and of each line's prior run (`opening`, `predicted`). A positive result is a gain.
with priors as (
    select distinct line, run_id as prior_run_id, as_of as prior_as_of from opening
),
-- An origin may be in one run only: a late claim can open an older one, a correction empty one.
origins as (
    select
        line,
        origin,
        coalesce(opening.reserve, 0) as opening_reserve,
        coalesce(closing.paid, 0) - coalesce(opening.paid, 0) as paid,
        coalesce(closing.reserve, 0) as closing_reserve,
        coalesce(closing.origin_end, opening.origin_end) as origin_end
    from opening full join closing using (line, origin)
),
due as (
    select line, origin, sum(payments order by future_period) as expected_paid
    from predicted
    where period_end <= closing_date()
    group by all
)
select
    line, prior_run_id, prior_as_of, origin, opening_reserve, paid, closing_reserve,
    opening_reserve - paid - closing_reserve as result,
    coalesce(expected_paid, 0) as expected_paid
from origins join priors using (line) left join due using (line, origin)
where origin_end <= prior_as_of
order by line, origin
