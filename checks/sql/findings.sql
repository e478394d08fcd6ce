-- A row per odd record and check. Needs the tables that warehouse/staging/build_cube.py builds.

create macro money(amount) as format('{:,.2f}', amount::double);
create macro position_text(paid, case_estimate) as
    concat('paid ', money(paid), ', case estimate ' || money(case_estimate));

create table findings as
-- Findings in a single row. Each `detail` is null where its check finds nothing.
with of_rows as (
    select
        line, claim_id, period_at(address) as period, address,
        unnest([
            'reported_before_accident', 'valued_before_reported', 'valued_before_accident',
            'closed_with_case_estimate', 'negative_amounts', 'incurred_differs'
        ]) as check_name,
        unnest([
            if(reporting_date < accident_date, concat('accident ', accident_date, ', reported ', reporting_date), null),
            if(valuation_date < reporting_date, concat('valued ', valuation_date, ', reported ', reporting_date), null),
            if(valuation_date < accident_date, concat('valued ', valuation_date, ', accident ', accident_date), null),
            if(status = 'closed' and abs(case_estimate) >= 0.005, money(case_estimate), null),
            if(paid < 0 or case_estimate <= -0.005, position_text(paid, case_estimate), null),
            money(odd_incurred) || ' against ' || money(paid + case_estimate)
        ]) as detail
    from odd_rows
),
-- The few claims, if any, that lie more than a year before all the others.
isolated as (
    select line, max(accident_period) as last_isolated
    from (
        select line, accident_period,
            sum(sum(claims)) over by_period / sum(sum(claims)) over (partition by line) as share,
            lead(accident_period) over by_period - accident_period as gap
        from placements
        group by line, accident_period
        window by_period as (partition by line order by accident_period)
    )
    where share <= 0.01 and gap * period_months() > 12
    group by line
),
-- The claims with any finding, so that all the others are read only once.
odd_claims as materialized (
    select
        claim, line, claim_id, accident_date, reporting_date, status, paid, case_estimate, is_open,
        first_period, last_seen, last_address, is_entered_late,
        accident_period <= last_isolated as is_isolated,
        last_seen < as_of_period() as has_vanished,
        not has_vanished and status <> 'closed' and case_estimate = 0 as lacks_estimate,
        not has_vanished and case_estimate is null and with_case is not null as has_lost_estimate
    from claims
    left join isolated using (line)
    left join (select line, max(with_case) as with_case from extracts where with_case > 0 group by line) using (line)
    where is_isolated or has_vanished or lacks_estimate or has_lost_estimate or is_entered_late
        or claim in (select claim from odd_steps)
),
-- Findings in the step from one snapshot of a claim to the next.
of_steps as (
    select
        odd_claims.line, claim_id, steps.period, address,
        unnest([
            'repeated_rows', 'falling_paid', 'reopened_claims', 'changed_accident_date', 'changed_line',
            'returned_claims'
        ]) as check_name,
        unnest([
            if(steps.period = calendar.period, 'counted once', null),
            if(steps.paid < previous_paid, concat(money(previous_paid), ' to ', money(steps.paid)), null),
            if(reopens, concat('closed, then ', steps.status), null),
            if(steps.accident_date <> previous_accident_date, concat(previous_accident_date, ' to ', steps.accident_date), null),
            if(steps.line <> previous_line, concat(previous_line, ' to ', steps.line), null),
            if(calendar.period < previous_known, concat('absent since ', period_end), null)
        ]) as detail
    from odd_steps as steps
    join odd_claims using (claim)
    join calendar on calendar.period = period_at(previous_address)
    left join periods on periods.line = steps.line and periods.period = steps.period
),
-- Findings about a claim as a whole. One that the latest extract lacks has vanished.
of_claims as (
    select
        line, claim_id, last_seen as period, last_address as address,
        unnest([
            'isolated_accidents', 'vanished_claims', 'vanished_open_claims', 'open_without_case_estimate'
        ]) as check_name,
        unnest([
            if(is_isolated, 'accident ' || accident_date, null),
            as_last_seen,
            if(is_open, as_last_seen, null),
            if(lacks_estimate, status, null)
        ]) as detail
    from (
        select *, if(has_vanished, position_text(paid, case_estimate) || if(
            line in (select line from cohorts), '; if its claims went to another group, they now count twice', ''
        ), null) as as_last_seen
        from odd_claims
    )
    union all
    select line, claim_id, first_period, claim, 'late_entries',
        concat('reported ', reporting_date, ', first seen ', period_end)
    from odd_claims join calendar on period = first_period
    where is_entered_late
),
of_claim_records as (
    select line, check_name, claim_id, valuation_date, file, row_at(address) + first_row as row_number, detail
    from (from of_rows union all from of_steps union all from of_claims)
    join extract_dates using (period)
    join files on load = load_at(address)
    where detail is not null
),
line_periods as (
    select line, period, period_end, label, known, exposure, premium
    from periods join calendar using (period) left join volumes using (line, period)
),
-- The latest period beside the average of the twelve months before it.
activity as (
    select movements.line,
        sum(if(valuation_date = as_of(), moves, 0)) as moved,
        sum(if(valuation_date < as_of(), moves, 0)) * period_months() / 12 as usually_moved,
        coalesce(sum(claims) filter (valuation_date = as_of()), 0) as new,
        sum(claims) filter (valuation_date < as_of()) * period_months() / 12 as usually_new
    from summed_movements as movements
    join (select line, period, previous_known, period_end as valuation_date
        from periods join calendar using (period)) as ends
        on ends.period = valuation_period and ends.line = movements.line
    where valuation_period >= as_of_period() - 12 // period_months()
        and (previous_known = valuation_period - 1 or valuation_date = as_of())
    group by movements.line
),
line_names as (
    select line, regexp_replace(lower(strip_accents(line)), '[\s._-]', '', 'g') as spelling
    from (select distinct line from placements)
),
-- Findings about a line or one of its extracts.
of_lines as (
    select line, 'unknown_periods' as check_name, period_end as valuation_date, label as detail
    from line_periods where not known
    union all
    select line, 'no_case_estimates', valuation_date, valuation_date::varchar
    from extracts where with_case < records
    union all
    select distinct line, 'lost_case_estimates', as_of(), file
    from odd_claims join files on load = load_at(last_address)
    where has_lost_estimate
    union all
    select line, 'early_extracts', valuation_date, stated_date || ' for ' || valuation_date
    from early_extracts semi join extracts using (line, valuation_date)
    where list_has_any([isodow(day) for day in range(stated_date + 1, valuation_date + 1, interval 1 day)], [1, 2, 3, 4, 5])
    union all
    select line, if(moved = 0 and usually_moved >= 10, 'missing_transactions', 'transactions_end_early'),
        as_of(), 'the last is of ' || last_day
    from transaction_spans left join activity using (line)
    where (moved = 0 and usually_moved >= 10)
        -- About ten transactions were due in the pause: by chance, once in twenty thousand periods.
        or (last_day < as_of() - 5 and (as_of() - last_day) * usually_moved > 300 * period_months())
        or (last_day < as_of() - 366 and line in (select line from placements where open_claims > 0))
    union all
    select line, 'changed_counts', valuation_date, claim_id || ': ' || before || ' to ' || claims
    from (
        select *, lag(claims) over (partition by claim_id order by valuation_date) as before
        from group_rows semi join extracts using (line, valuation_date)
    )
    where claims <> before
    union all
    select line, 'no_movement', as_of(), as_of()::varchar
    from activity where moved = 0 and usually_moved >= 10
    union all
    select line, 'few_new_claims', as_of(), new || ' against about ' || round(usually_new)::bigint
    from activity where new < usually_new / 2 and usually_new >= 20
    union all
    select line, 'exposure_gaps', period_end, label
    from line_periods
    where (select count(*) from volumes) > 0 and line not in (select line from segment_values)
    qualify (exposure is null and premium is null)
        or (exposure is null and count(exposure) over (partition by line) > 0)
        or (premium is null and count(premium) over (partition by line) > 0)
    union all
    select line, 'unused_extracts', valuation_date, valuation_date::varchar
    from all_extracts anti join extracts using (line, valuation_date)
    where valuation_date <= as_of() or not as_of_was_given()
    union all
    select line, 'similar_lines', as_of(), similar_line
    from line_names join (select line as similar_line, spelling from line_names) using (spelling)
    where line <> similar_line
    union all
    select line, 'missing_extract', as_of(), 'last seen ' || end_of(max(last_seen))
    from placements
    group by line
    having max(last_seen) < as_of_period() and sum(open_claims + claims_without_state) > 0
)
from (from of_claim_records union all by name from of_lines)
where line not in (select line from line_currencies where rate is null);

-- A row per line: the sizes against which its findings are measured.
create table populations as
select line, records, claims, open_claims, periods
from (select line, sum(columns(['claims', 'open_claims']))::bigint from placements group by line)
join (select line, sum(records)::bigint as records from extracts group by line) using (line)
join (select line, count(*) as periods from periods group by line) using (line);
