-- Grouped claims (Neuhaus 14). Each cohort stands as one claim, and `cohorts` keeps its true count
-- and squares. Needs `dated_grouped`.

create temp table group_faults as
select load, row_index, ', claims: give the number of claims as a whole number above zero.' as fault
from dated_grouped
where line is not null and (claims is null or claims < 0 or claims % 1 <> 0
    or (claims = 0 and (paid <> 0 or coalesce(case_estimate, incurred, 0) <> 0)))
union all
select min(load), arg_min(row_index, load), ': the line "' || line || '" also has single claims. Give a line in one form.'
from dated_grouped
where line in (select line from stated_extracts union select line from transaction_spans)
group by line;

-- A row per line, accident period, reporting period, valuation date and file.
create table cohorts as
with groups as (
    select
        * replace (coalesce(case_estimate, incurred - paid) as case_estimate),
        (paid + coalesce(case_estimate, incurred - paid, 0))::double as cost,
        (sum_of_squared_logs - sum_of_logs ** 2 / claims) / nullif(claims - 1, 0) as log_variance
    from dated_grouped
    where line is not null and claims > 0
),
squared as (
    select
        *,
        -- The sum of squares over the squared sum: given, or a lognormal's, or the least possible.
        greatest(1, coalesce(
            sum_of_squares * claims / nullif(cost * cost, 0),
            least(claims, greatest(
                exp(if(log_variance > 20, 20, log_variance)),
                (largest ** 2 + (cost - largest) ** 2 / nullif(claims - 1, 0)) * claims / nullif(cost * cost, 0),
                1
            ))
        )) / claims as concentration
    from groups
),
summed as (
    select
        line, valuation_date, load, min(row_index) as row_index,
        end_of(period_of(accident_date) - 1) + 1 as accident_date,
        end_of(period_of(reporting_date) - 1) + 1 as reporting_date,
        sum(claims)::bigint as claims,
        coalesce(sum(claims - 1) filter (coalesce(sum_of_squares, sum_of_squared_logs) is null), 0) as unseen,
        sum(paid)::decimal(18, 4) as paid,
        sum(case_estimate)::decimal(18, 4) as case_estimate,
        sum(cost::decimal(18, 4))::double as cost,
        sum(actuarial_estimate::decimal(18, 4))::double as actuarial_estimate,
        sum((paid::double ** 2 * concentration)::decimal(38, 8)) as paid_squares,
        sum((cost ** 2 * concentration)::decimal(38, 8)) as incurred_squares
    from squared
    group by all
),
-- The squared coefficient of variation of a claim's size, from the scatter of the cohorts' averages.
scatter as (
    select
        line, valuation_date, load,
        coalesce((sum((cost * cost / claims)::decimal(38, 8))::double * sum(claims)
            / nullif(sum(cost::decimal(38, 4))::double ** 2, 0) - 1) * sum(claims)
            / nullif(count(*) - 1, 0), 0) as variation
    from summed
    group by all
)
-- That variation stands in for the spread within groups that give no squares.
select * exclude (cost, unseen, variation, concentration) replace (
    greatest(paid_squares, (paid::double ** 2 * concentration)::decimal(38, 8)) as paid_squares,
    greatest(incurred_squares, (cost ** 2 * concentration)::decimal(38, 8)) as incurred_squares
)
from (
    select *, (1 + unseen * variation / (claims + variation)) / claims as concentration
    from summed join scatter using (line, valuation_date, load)
);

create view group_rows as
select
    *,
    cohort_id(line, accident_date, reporting_date) as claim_id,
    null::text as status,
    null::decimal(18, 4) as incurred
from cohorts;
