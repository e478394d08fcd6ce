-- From the claims' histories to each claim as last known, and each line's periods.

-- A row per line that has ended, most of its claims having moved on: the vanished ones follow them.
create table successors as
with moves as (
    select previous.line::varchar as old_line, line::varchar as line, count(*) as moved
    from history
    where line <> previous.line
    group by all
)
select old_line, arg_max(line, (moved, line)) as successor
from moves
where old_line not in (select line from extracts where valuation_date = as_of())
group by old_line
having sum(moved) > (select count(*) from history where is_last and history.line = old_line);

-- A row per claim, with its line and dates as last known. They restate its whole history.
-- An accident cannot follow the first extract that holds the claim: it is put in that period.
-- In a claims-made line, the report is the insured event (Neuhaus 2.3).
create temp table latest as
select
    claim, claim_id, coalesce(successor, line::varchar) as line,
    accident_date, reporting_date, status::varchar as status, paid, case_estimate, amounts,
    load_at(last_address) as load, row_at(last_address) as row_index,
    valuation_date,
    period_at(claim) as first_period, load_at(claim) as first_load, row_at(claim) as first_row_index,
    coalesce(status <> 'closed', false) or coalesce(case_estimate <> 0, false) as is_open,
    claims_made_line is not null as claims_made,
    least(period_of(if(claims_made, reporting_date, accident_date)), first_period) as accident_period
from history
join identities using (claim)
join extract_dates on extract_dates.period = period_at(last_address)
left join successors on old_line = line
left join claims_made_lines on claims_made_line = coalesce(successor, line::varchar)
where is_last;

-- A row per line and period, from its oldest accident to the valuation date. A period end is known
-- if it has rows of the line. After the line's last rows any extract counts: its claims vanished.
create table periods as
with stated as (
    select line, period_of(valuation_date) as period, bool_and(with_case = records) as has_case
    from extracts
    group by all
),
-- A line that was renamed or split off has the earlier extracts of the lines it came from.
heirs as (
    select line, own_start
    from latest join (select line, min(period) as own_start from stated group by line) using (line)
    where period_of(reporting_date) < own_start
    group by all
    having avg((first_period < own_start)::int) > 0.5
),
forebears as (
    select distinct latest.line, history.line::varchar as old_line, own_start
    from latest join heirs using (line) join history using (claim)
    where history.period < own_start
),
line_extracts as (
    from stated
    union all
    select forebears.line, period, bool_and(has_case)
    from forebears join stated on stated.line = old_line and period < own_start
    group by all
),
last_rows as (
    select line, max(period) as last_period, arg_max(has_case, period) as ends_with_case
    from line_extracts
    group by line
),
axis as (
    select line, unnest(range(min(accident_period), period_of(as_of()) + 1)) as period
    from latest
    group by line
),
marked as (
    select
        line,
        period,
        line_extracts.has_case is not null or (period > last_period and any_line is not null) as known,
        known and ends_with_case and coalesce(line_extracts.has_case, true) as case_known
    from axis
    join last_rows using (line)
    left join line_extracts using (line, period)
    left join (select period, min(line) as any_line from line_extracts group by period) using (period)
)
select
    line, period, known, case_known,
    max(period) filter (known) over (
        partition by line order by period rows between unbounded preceding and 1 preceding
    ) as previous_known,
    min(period) filter (known) over (
        partition by line order by period rows between current row and unbounded following
    ) as next_known
from marked;

-- A row per claim. It is reported when it is first seen; where unknown periods come before that,
-- its reporting date chooses among them.
create table claims as
select
    latest.* exclude (accident_period), claim as whole_claim,
    greatest(
        latest.accident_period,
        least(first_period, greatest(period_of(reporting_date), previous_known + 1))
    ) as reporting_period,
    if(claims_made, reporting_period, latest.accident_period) as accident_period
from latest join periods on periods.line = latest.line and periods.period = first_period;

-- Without a status, a claim is open while it has a case estimate.
create macro is_closed(status, case_estimate) as coalesce(status = 'closed', case_estimate = 0, false);

-- A row per line: what its data can tell. The cube's columns of the rest are null.
create table abilities as
select
    line,
    line in (select line from periods where case_known) as has_case,
    line in (select line from extracts where with_actuarial > 0 and valuation_date = as_of()) as has_actuarial,
    line not in (select line from extracts where with_state < records)
        and line not in (select line from cohorts) as has_states
from (select distinct line from periods);
