-- A row per claim and change of its position. Every figure of the cube is a sum over this view.
create view movements as
select
    claim, claims.line, claim_id, accident_period, reporting_period, next_known as valuation_period,
    moves, moved.claims, moved.paid, case_change, paid_squares, incurred_squares, actuarial_change,
    open_change, nil_change, reopenings, paid_after_closing
from amounts_moved('history') as moved
join claims using (claim)
join periods on periods.line = claims.line and periods.period = moved.period;
