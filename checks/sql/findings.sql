-- A row per odd record and check. Needs the tables that warehouse/staging/build_cube.py builds.

create macro money(amount) as format('{:,.2f}', amount::double);

create table findings as
-- Findings in a single row.
with of_rows as (
    select
        line, claim_id, valuation_date, load_at(address) as load, row_at(address) as row_index,
        unnest(list_filter([
            {'check_name': 'reported_before_accident', 'detail': case when reporting_date < accident_date
                then 'accident ' || accident_date || ', reported ' || reporting_date end},
            {'check_name': 'valued_before_reported', 'detail': case when valuation_date < reporting_date
                then 'valued ' || valuation_date || ', reported ' || reporting_date end},
            {'check_name': 'valued_before_accident', 'detail': case when valuation_date < accident_date
                then 'valued ' || valuation_date || ', accident ' || accident_date end},
            {'check_name': 'closed_with_case_estimate', 'detail': case
                when status = 'closed' and abs(case_estimate) >= 0.005 then money(case_estimate) end},
            {'check_name': 'negative_amounts', 'detail': case when paid < 0 or case_estimate <= -0.005
                then concat('paid ', money(paid), ', case estimate ' || money(case_estimate)) end},
            {'check_name': 'incurred_differs', 'detail': case when odd_incurred is not null
                then money(odd_incurred) || ' against ' || money(paid + case_estimate) end}
        ], lambda finding: finding.detail is not null), recursive := true)
    from odd_rows
),
-- A row per odd change between two successive snapshots of a claim.
changes as (
    select *, period_at(previous_address) as previous_period from odd_steps
),
of_changes as (
    select
        claims.line, claim_id, extract_dates.valuation_date,
        load_at(address) as load, row_at(address) as row_index, check_name, detail
    from (
        select *, 'repeated_rows' as check_name, 'counted once' as detail
        from changes where period = previous_period
        union all
        select *, 'falling_paid', money(previous_paid) || ' to ' || money(paid)
        from changes where paid < previous_paid
        union all
        select *, 'reopened_claims', 'closed, then ' || status
        from changes where reopens
        union all
        select *, 'changed_accident_date', previous_accident_date || ' to ' || accident_date
        from changes where accident_date <> previous_accident_date
        union all
        select *, 'changed_line', previous_line || ' to ' || line
        from changes where line <> previous_line
        union all
        select changes.*, 'returned_claims', 'absent since ' || calendar.period_end
        from changes
        join periods using (line, period)
        join calendar on calendar.period = previous_period
        where previous_period < previous_known
    )
    join extract_dates using (period)
    join claims using (claim)
),
-- The claims that the latest extract lacks.
vanished as (
    select *, 'paid ' || money(paid) || coalesce(', case estimate ' || money(case_estimate), '')
        || if(line in (select line from cohorts), '; if its claims went to another group, they now count twice', '')
        as detail
    from claims
    where last_seen < period_of(as_of())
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
-- Findings about a claim as a whole.
of_claims as (
    select line, claim_id, end_of(last_seen) as valuation_date, load, row_index, 'isolated_accidents' as check_name,
        'accident ' || accident_date as detail
    from claims join isolated using (line) where accident_period <= last_isolated
    union all
    select line, claim_id, end_of(last_seen), load, row_index, 'vanished_claims', detail
    from vanished
    union all
    select line, claim_id, end_of(last_seen), load, row_index, 'vanished_open_claims', detail
    from vanished where is_open
    union all
    select line, claim_id, as_of(), load, row_index, 'open_without_case_estimate', status
    from claims
    where last_seen = period_of(as_of()) and status <> 'closed' and case_estimate = 0
    union all
    select claims.line, claim_id, period_end, load_at(claim), row_at(claim), 'late_entries',
        'reported ' || reporting_date || ', first seen ' || period_end
    from claims
    join periods on periods.line = claims.line and periods.period = first_period
    join calendar on calendar.period = first_period
    where stated_report <= previous_known
),
of_claim_records as (
    select line, check_name, claim_id, valuation_date, file, row_index + first_row as row_number, detail
    from (from of_rows union all by name from of_changes union all by name from of_claims)
    join files using (load)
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
    where valuation_period >= period_of(as_of()) - 12 // period_months()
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
    from claims join files using (load)
    where last_seen = period_of(as_of()) and case_estimate is null
        and line in (select line from extracts where with_case > 0)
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
    having max(last_seen) < period_of(as_of()) and sum(open_claims + claims_without_state) > 0
)
from (from of_claim_records union all by name from of_lines)
where line not in (select line from line_currencies where rate is null);

-- A row per line: the sizes against which its findings are measured.
create table populations as
select line, records, claims, open_claims, periods
from (select line, sum(columns(['claims', 'open_claims']))::bigint from placements group by line)
join (select line, sum(records)::bigint as records from extracts group by line) using (line)
join (select line, count(*) as periods from periods group by line) using (line);
