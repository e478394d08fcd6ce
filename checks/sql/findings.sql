-- A row per odd record and check. Needs the tables that warehouse/cube.py builds.

create macro money(amount) as format('{:,.2f}', amount::double);

create table findings as
with of_rows as (
    select
        line, claim_id, valuation_date, load, row_index,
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
            {'check_name': 'incurred_differs', 'detail': case
                when abs(stated_incurred - paid - case_estimate) > 1
                then money(stated_incurred) || ' against ' || money(paid + case_estimate) end}
        ], lambda finding: finding.detail is not null), recursive := true)
    from snapshots
    where reporting_date < accident_date or valuation_date < greatest(accident_date, reporting_date)
        or (status = 'closed' and case_estimate <> 0) or paid < 0 or case_estimate < 0
        or stated_incurred <> paid + case_estimate
),
steps as (
    select id_scope, claim_id, valuation_date, load, row_index, period, status, paid, accident_date,
        line as stated_line, previous
    from history
    where previous is not null
),
of_steps as (
    select line, claim_id, steps.valuation_date, steps.load, steps.row_index, check_name, detail
    from (
        select *, 'repeated_rows' as check_name, 'counted once' as detail
        from steps where period = previous.period
        union all
        select *, 'falling_paid', money(previous.paid) || ' to ' || money(paid)
        from steps where paid < previous.paid
        union all
        select *, 'reopened_claims', 'closed, then ' || status
        from steps where previous.status = 'closed' and status <> 'closed'
        union all
        select *, 'changed_accident_date', previous.accident_date || ' to ' || accident_date
        from steps where accident_date <> previous.accident_date
        union all
        select *, 'changed_line', previous.line || ' to ' || stated_line
        from steps where stated_line <> previous.line
        union all
        select steps.*, 'returned_claims', 'absent since ' || calendar.period_end
        from steps
        join periods on periods.line = stated_line and periods.period = steps.period
        join calendar on calendar.period = previous.period
        where previous.period < previous_known
    ) as steps
    join claims using (id_scope, claim_id)
),
vanished as (
    select *, 'paid ' || money(paid) || coalesce(', case estimate ' || money(case_estimate), '') as detail
    from claims
    where valuation_date < as_of()
),
of_claims as (
    select line, claim_id, valuation_date, load, row_index, 'vanished_claims' as check_name, detail
    from vanished
    union all
    select line, claim_id, valuation_date, load, row_index, 'vanished_open_claims', detail
    from vanished where is_open
    union all
    select line, claim_id, valuation_date, load, row_index, 'open_without_case_estimate', status
    from claims
    where valuation_date = as_of() and status <> 'closed' and case_estimate = 0
    union all
    select claims.line, claim_id, period_end, first_load, first_row, 'late_entries',
        'reported ' || reporting_date || ', first seen ' || period_end
    from claims
    join periods on periods.line = claims.line and periods.period = first_period
    join calendar on calendar.period = first_period
    where period_of(reporting_date) <= previous_known
),
of_claim_records as (
    select line, check_name, claim_id, valuation_date, file, row_index + first_row as row_number, detail
    from (from of_rows union all by name from of_steps union all by name from of_claims)
    join files using (load)
),
line_periods as (
    select line, period, period_end, label, known, case_known, exposure, premium
    from periods join calendar using (period) left join volumes using (line, period)
),
line_names as (
    select distinct line, regexp_replace(lower(strip_accents(line)), '[\s._-]', '', 'g') as spelling
    from claims
),
of_lines as (
    select line, 'unknown_periods' as check_name, period_end as valuation_date, label as detail
    from line_periods where not known
    union all
    select line, 'no_case_estimates', period_end, label
    from line_periods where known and not case_known
    union all
    select line, 'exposure_gaps', period_end, label
    from line_periods
    where (select count(*) from volumes) > 0
    qualify (exposure is null and premium is null)
        or (exposure is null and count(exposure) over (partition by line) > 0)
        or (premium is null and count(premium) over (partition by line) > 0)
    union all
    select line, 'unused_extracts', valuation_date, valuation_date::varchar
    from all_extracts anti join extracts using (line, valuation_date)
    where valuation_date <= as_of() or not as_of_was_given()
    union all
    select line, 'similar_lines', as_of(), other
    from line_names join (select line as other, spelling from line_names) using (spelling)
    where line <> other
    union all
    select line, 'missing_extract', as_of(), 'last seen ' || max(valuation_date)
    from claims
    group by line
    having max(valuation_date) < as_of()
        and bool_or(is_open or (status is null and case_estimate is null))
)
from of_claim_records union all by name from of_lines;

-- A row per line: the sizes against which its findings are measured.
create table populations as
select line, records, claims, open_claims, periods
from (select line, count(*) as claims, count_if(is_open)::bigint as open_claims from claims group by line)
join (select line, sum(records)::bigint as records from extracts group by line) using (line)
join (select line, count(*) as periods from periods group by line) using (line);
