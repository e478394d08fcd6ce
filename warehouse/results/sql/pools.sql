-- Each pool as one line, with the pool's name in `line`. Needs `closing_*`, `opening_*`, `pools` and `pool_*`.
create macro total(amount, key) as if(count(amount) = count(*), sum(amount order by key), null);

-- A row per pool and origin. A line whose former model is still fitted has that as its unjudged reserve.
create view pooled_reserves as
with results as (
    select
        pool, (line, origin) as key,
        coalesce(common_origin, origin) as pooled_origin, coalesce(common_end, chosen.origin_end) as pooled_end,
        chosen.* replace (
            coalesce(old.reserve, chosen.reserve_without_judgements, chosen.reserve) as reserve_without_judgements)
    from closing_reserves as chosen
    join pool_closing using (line)
    left join pool_origins using (pool, origin)
    left join (
        select line, origin, reserve, model || ':' || measure as former_model from closing_reserves
    ) as old using (line, origin, former_model)
    where selected
)
select pool as line, pooled_origin as origin, max(pooled_end) as origin_end, max(cover_end) as cover_end,
    true as selected, {reserves}
from results
group by pool, pooled_origin;

-- A row per pool and origin, from the prior runs or else from the figures booked before runoff.
create view pooled_prior_reserves as
select pool as line, origin, max(origin_end) as origin_end, {reserves}
from (select *, line as key from opening_reserves join pool_opening using (line, run_id))
group by pool, origin
union all by name
select
    pool as line, common_origin as origin, common_end as origin_end,
    sum(paid order by line, origin) as paid, sum(reserve order by line, origin) as reserve
from pool_booked join pool_origins using (pool, origin)
group by pool, common_origin, common_end;

-- A row per pool, origin and future period. An expectation counts only if every opening line has it.
create view pooled_prior_expected as
with flows as (
    from opening_expected join pool_opening using (line, run_id) join pools using (pool)
),
kinds as (
    select
        pool,
        count(distinct line) filter (reported_cost is not null) = any_value(opening_lines) as has_cost,
        count(distinct line) filter (new_claims is not null) = any_value(opening_lines)
            and any_value(counts_claims_once) as has_parts
    from flows group by pool
)
select
    pool as line, origin, future_period, period_end,
    sum(payments order by flows.line) as payments,
    sum(if(has_cost, reported_cost, null) order by flows.line) as reported_cost,
    sum(if(has_parts, columns('^new_'), null) order by flows.line)
from flows join kinds using (pool)
group by pool, origin, future_period, period_end;

-- The error of a sum of segments, any two of which have the prior run's `segment_correlation`.
create macro error_of_sum(se, key, rho) as
    sqrt(greatest((1 - rho) * sum(se * se order by key) + rho * sum(se order by key) ** 2, 0));

-- A row per pool and origin, and one per pool. There are none unless every opening line has errors.
create view pooled_prior_horizons as
select
    pool as line, origin, 1 as future_period, closing_date() as period_end,
    error_of_sum(result_se, of_lines.line, correlation) as result_se
from (
    select pool, line, origin, arg_max(result_se, future_period) as result_se
    from opening_horizons join pool_opening using (line, run_id)
    where period_end <= closing_date() group by all
) as of_lines
join pools using (pool)
group by pool, origin, opening_lines, correlation
qualify max(count(of_lines.result_se)) over (partition by pool) = opening_lines;

create view pooled_prior_horizon_totals as
select
    pool as line, 1 as future_period, closing_date() as period_end,
    error_of_sum(result_se, of_lines.line, correlation) as result_se
from (
    select pool, line, arg_max(result_se, future_period) as result_se
    from opening_horizon_totals join pool_opening using (line, run_id)
    where period_end <= closing_date() group by all
) as of_lines
join pools using (pool)
group by pool, opening_lines, correlation
having count(of_lines.result_se) = opening_lines;

-- The cells of each pool's lines, with the origin that they count in.
create view pooled_cube as
select
    closing_cube.* replace (pool as line, if(counts_claims_once, claims, null) as claims),
    coalesce(common_origin, accident_period) as origin
from closing_cube
join pool_closing using (line)
join pools using (pool)
left join (select * rename (origin as accident_period) from pool_origins) using (pool, accident_period);

-- A row per pool and period.
create view pooled_periods as
select pool as line, period, period_end, bool_and(known) as known, bool_and(case_known) as case_known
from closing_periods join pool_closing using (line)
group by pool, period, period_end;

-- Two rows per pool and origin: its latest amounts at the prior date, and those of today.
create view pooled_triangles as
select
    pool as line, coalesce(common_origin, origin) as origin, min(origin_end) as origin_end,
    is_since::int as age, max(period_end) as period_end, total(paid, origin_end) as paid,
    total(incurred, origin_end) as incurred
from (
    select *, period_end > since as is_since
    from closing_triangles join pool_closing using (line) join pools using (pool)
    qualify age = max(age) over (partition by line, origin, period_end > since)
)
left join pool_origins using (pool, origin)
group by pool, coalesce(common_origin, origin), is_since;

-- The effects are gathered under the pool's name already.
create view pooled_method_effects as
from closing_method_effects where line in (select pool from pools);
