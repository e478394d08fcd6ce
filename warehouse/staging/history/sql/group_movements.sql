-- What a cohort of grouped claims adds to the one claim that stands for it. Its count is the latest.
insert into summed_movements by name
with positions as (
    select distinct
        claim_id, period, claims,
        paid_squares - paid::decimal(38, 4) * paid as paid_excess,
        incurred_squares - (paid + coalesce(case_estimate, 0))::decimal(38, 4) * (paid + coalesce(case_estimate, 0))
            as incurred_excess
    from group_rows join extract_dates using (valuation_date)
)
select
    line, exclusions.claim_id, accident_period, reporting_period, period as valuation_period,
    if(period = first_period, arg_max(positions.claims, period) over (partition by claim_id) - 1, 0) as claims,
    0 as moves, 0 as paid, 0 as case_change, 0 as actuarial_change,
    paid_excess - lag(paid_excess, 1, 0) over cohort as paid_squares,
    incurred_excess - lag(incurred_excess, 1, 0) over cohort as incurred_squares
from positions join claims using (claim_id) left join exclusions using (line, claim_id)
window cohort as (partition by claim_id order by period);
