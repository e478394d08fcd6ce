-- The views `opening_*` and `pool_booked` again, at the closing rates. Needs `exchange_moves`.

-- An origin that today's data lack leaves as it was stored.
delete from exchange_moves
where run_id is not null and (counts_in, origin) not in (select (line, origin) from reserves);

create table stored_reserves as from opening_reserves;
create table stored_expected as from opening_expected;
create table stored_horizons as from opening_horizons;
create table stored_horizon_totals as from opening_horizon_totals;

-- A row per opening line and origin. One that has not moved has zeros and ones.
create table moves as
select
    line, run_id, origin, reserve as stored_reserve,
    coalesce(columns('_move$'), 0), coalesce(columns('_factor$'), 1)
from stored_reserves left join exchange_moves using (line, run_id, origin);

create or replace view opening_reserves as
select stored_reserves.* replace (
    paid + paid_move as paid,
    case_estimate + case_estimate_move as case_estimate,
    reserve + reserve_move as reserve,
    -- An amount on top stays, and the effect of the other judgements moves.
    reserve_without_judgements + reserve_move
        - (reserve - reserve_without_judgements - coalesce(adjustment, 0)) * (known_factor - 1)
        as reserve_without_judgements
)
from stored_reserves join moves using (line, run_id, origin);

create macro at_rates(total, late, known_factor, late_factor) as
    total * known_factor + coalesce(late, 0) * (late_factor - known_factor);

-- The payments still add up to the reserve, and the reported cost to the reserve less case estimates.
-- What the factors miss of those sums is spread over the periods by their size.
create or replace view opening_expected as
with scaled as (
    select
        *,
        at_rates(payments, new_payments, known_factor, late_factor) - payments as payments_change,
        at_rates(reported_cost, new_reported_cost, known_factor, late_factor) - reported_cost as cost_change,
        abs(payments) + 1e-12 as payments_size,
        abs(reported_cost) + 1e-12 as cost_size
    from stored_expected join moves using (line, run_id, origin)
)
select
    run_id, line, origin, future_period, period_end, new_claims,
    payments + payments_change + (reserve_move - sum(payments_change) over flows)
        * payments_size / sum(payments_size) over flows as payments,
    reported_cost + cost_change + (reserve_move - case_estimate_move - sum(cost_change) over flows)
        * cost_size / sum(cost_size) over flows as reported_cost,
    columns('^new_(ultimate|payments|reported_cost)$') * late_factor
from scaled
window flows as (
    partition by line, origin order by future_period rows between unbounded preceding and unbounded following
);

create or replace view opening_horizons as
select stored_horizons.* replace (result_se * known_factor as result_se)
from stored_horizons join moves using (line, run_id, origin);

create or replace view opening_horizon_totals as
select stored_horizon_totals.* replace (result_se * coalesce(factor, 1) as result_se)
from stored_horizon_totals
left join (
    select line, sum(abs(stored_reserve) * known_factor order by origin)
        / nullif(sum(abs(stored_reserve) order by origin), 0) as factor
    from moves group by line
) using (line);

insert into pool_booked
select counts_in, line, origin, paid_move, reserve_move from exchange_moves where run_id is null;
