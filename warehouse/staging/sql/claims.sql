-- From each claim's `latest` snapshot to its place in the cube, and to each line's periods.

-- The claims by their line and periods as last stated, which restate their whole history.
create temp table stated_cohorts as
select
    line as stated_line, stated_accident, stated_report, first_period,
    count(*) as claims, count(*) filter (is_open) as open_claims,
    count(*) filter (status is null and case_estimate is null) as claims_without_state,
    max(period) as last_seen, min(month(accident_date)) as first_month, max(month(accident_date)) as last_month
from latest
group by all;

-- A row per line that has ended, most of its claims having moved on: the vanished ones follow them.
create table successors as
with moves as (
    select previous_line as old_line, line, count(*) as moved
    from odd_steps
    where line <> previous_line
    group by all
)
select old_line, arg_max(line, (moved, line)) as successor
from moves
where old_line not in (select line from extracts where valuation_date = as_of())
group by old_line
having sum(moved) > (select coalesce(sum(claims), 0) from stated_cohorts where stated_line = old_line);

-- An accident cannot follow the first extract that holds the claim: it is put in that period.
-- In a claims-made line, the report is the insured event (Neuhaus 2.3).
create temp table lined_cohorts as
select
    stated_cohorts.*, coalesce(successor, stated_line) as line, claims_made_line is not null as claims_made,
    least(if(claims_made, stated_report, stated_accident), first_period) as accident_period
from stated_cohorts
left join successors on old_line = stated_line
left join claims_made_lines on claims_made_line = coalesce(successor, stated_line);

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
    from lined_cohorts join (select line, min(period) as own_start from stated group by line) using (line)
    where stated_report < own_start
    group by all
    having 2 * sum(if(first_period < own_start, claims, 0)) > sum(claims)
),
forebears as (
    select distinct heirs.line, history.line as old_line, own_start
    from latest
    left join successors on old_line = latest.line
    join heirs on heirs.line = coalesce(successor, latest.line)
    join history using (claim)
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
    select line, unnest(range(min(accident_period), as_of_period() + 1)) as period
    from lined_cohorts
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

-- A claim is reported when it is first seen; where unknown periods come before that, its reporting date
-- chooses among them.
create table placements as
select
    lined_cohorts.* exclude (accident_period, claims_made),
    greatest(
        lined_cohorts.accident_period, least(first_period, greatest(stated_report, previous_known + 1))
    ) as reporting_period,
    if(claims_made, reporting_period, lined_cohorts.accident_period) as accident_period,
    stated_report <= previous_known as is_entered_late
from lined_cohorts join periods on periods.line = lined_cohorts.line and periods.period = first_period;

-- A row per claim, as last known.
create view claims as
select
    claim, claim as whole_claim, claim_id, placements.line, accident_period, reporting_period,
    latest.first_period, is_entered_late, accident_date, reporting_date, status, paid, case_estimate,
    actuarial_estimate, amounts, is_open, since, period as last_seen, address as last_address
from main.latest
join main.placements on stated_line = latest.line and placements.first_period = latest.first_period
    and placements.stated_accident is not distinct from latest.stated_accident
    and placements.stated_report is not distinct from latest.stated_report;

-- A row per line: what its data can tell. The cube's columns of the rest are null.
create table abilities as
select
    line,
    line in (select line from periods where case_known) as has_case,
    line in (select line from extracts where with_actuarial > 0 and valuation_date = as_of()) as has_actuarial,
    line not in (select line from extracts where with_state < records)
        and line not in (select line from cohorts) as has_states
from (select distinct line from periods);
