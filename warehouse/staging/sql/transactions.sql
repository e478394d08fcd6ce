-- From transactions to each claim's position at the period ends. Needs `stated_transactions`, and
-- `transaction_amounts`, in whose `id_scope` each amount of a claim is a claim of its own.

-- A row per claim and line.
create temp table claim_lines as
select
    id_scope_of(line) as id_scope, claim_id, line, min((load, row_index)) as first_place,
    min(accident_date) as accident_date, min(reporting_date) as reporting_date
from stated_transactions
where line is not null and coalesce(transaction_date, reporting_date) <= as_of()
group by all;

-- A row per claim, day and file. Payments add up, and of running positions the last row counts.
create temp table transaction_days as
select
    id_scope, claim_id, transaction_date as day, load,
    max(row_index) as row_index,
    arg_max(columns(['line', 'accident_date', 'reporting_date', 'status']), row_index),
    arg_max(columns(['paid', 'case_estimate', 'incurred', 'actuarial_estimate']), row_index),
    sum(payment) as payment, sum(case_change) as case_change
from transaction_amounts
where line is not null
group by all;

create temp table transaction_faults as
select load, row_index, ': an amount has no transaction_date. Give the day on which it was booked.' as fault
from transaction_days
where day is null and greatest(abs(payment), abs(paid)) > 0
union all
select
    earlier.load, earlier.row_index,
    ' and ' || place(file, later.row_index + first_row) || ' disagree on claim ' || claim_id
        || ' on ' || day || '. Keep the transactions of a claim and day in one file.'
from transaction_days as earlier
join transaction_days as later using (id_scope, claim_id, day)
join files on files.load = later.load
where earlier.load < later.load and day <= as_of()
    and (earlier.paid, earlier.payment, earlier.case_estimate, earlier.incurred, earlier.case_change)
        is distinct from (later.paid, later.payment, later.case_estimate, later.incurred, later.case_change)
union all
-- A claim that moves to another line keeps at least one of its dates.
select
    earlier.first_place[1], earlier.first_place[2],
    ' and ' || place(file, later.first_place[2] + first_row) || ' give claim ' || claim_id
        || ' different lines, accident dates and reporting dates. If each line numbers its own claims,'
        || ' set ids_per_line = true under [claims]. If it is one claim, correct its earlier rows.'
from claim_lines as earlier
join claim_lines as later using (id_scope, claim_id)
join files on files.load = later.first_place[1]
where earlier.first_place < later.first_place
    and earlier.accident_date <> later.accident_date and earlier.reporting_date <> later.reporting_date;

-- A row per claim and period in which it has a transaction or is reported.
create table transaction_positions as
with days as (
    -- Where files overlap, a day counts once.
    select * replace (coalesce(day, reporting_date) as day), day is not null as is_dated
    from transaction_days
    qualify row_number() over (partition by id_scope, claim_id, day order by load) = 1
),
-- A claim stands at nothing from its report to its first transaction.
events as (
    from days
    union all by name
    select
        id_scope, claim_id, reporting_date as day, false as is_dated, load, row_index, line,
        accident_date, reporting_date, if(status is null, null, 'open') as status
    from days
    qualify row_number() over (partition by id_scope, claim_id order by day, is_dated) = 1
        and reporting_date < days.day
),
summed as (
    select
        *,
        sum(coalesce(payment, 0)) over claim as payments,
        sum(coalesce(case_change, 0)) over claim as case_changes,
        count(coalesce(case_estimate, incurred, case_change)) over (partition by line) > 0 as has_case
    from events
    where day <= as_of()
    window claim as (partition by id_scope, claim_id order by day, is_dated rows unbounded preceding)
),
-- A position is the last one stated, plus the changes since.
with_paid as (
    select
        *,
        payments + coalesce(last_value(paid - payments ignore nulls) over claim, 0) as paid_now,
        coalesce(case_estimate, incurred - paid_now) as given_case
    from summed
    window claim as (partition by id_scope, claim_id order by day, is_dated rows unbounded preceding)
),
with_case as (
    select
        *,
        -- On a claim that was given an estimate while closed, the status may be today's on every row.
        status = 'closed'
            and not bool_or(coalesce(
                status = 'closed' and sign(coalesce(given_case, case_change)) = sign_of_amount(id_scope), false
            )) over claim as is_released
    from with_paid
    window claim as (partition by id_scope, claim_id order by day, is_dated rows unbounded preceding)
),
-- Where incurred was stated last it stands, so a payment comes out of the case estimate.
stated as (
    select
        *,
        coalesce(given_case, if(is_released, 0, null), (last_value(
            if(coalesce(given_case, case_change) is not null or is_released,
                [if(case_estimate is null, incurred, null)], null) ignore nulls
        ) over claim)[1] - paid_now) as stated_case
    from with_case
    window claim as (partition by id_scope, claim_id order by day, is_dated rows unbounded preceding)
),
positions as (
    select
        id_scope, claim_id, period_of(day) as period, load, row_index, line, accident_date, reporting_date,
        last_value(status ignore nulls) over claim as status,
        paid_now::decimal(18, 4) as paid,
        if(has_case, case_changes + coalesce(last_value(stated_case - case_changes ignore nulls) over claim, 0),
            null)::decimal(18, 4) as case_estimate,
        actuarial_estimate
    from stated
    window claim as (partition by id_scope, claim_id order by day, is_dated rows unbounded preceding)
    qualify lead(period) over claim is distinct from period
)
select
    *, lead(period, 1, as_of_period() + 1) over (partition by id_scope, claim_id order by period) as until
from positions;

drop table transaction_days;
drop table claim_lines;
