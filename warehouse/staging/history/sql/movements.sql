-- A row per claim and change of its position. Every figure of the cube is a sum over this view.
create view movements as
select
    claim, claims.line, claim_id, accident_period, reporting_period, next_known as valuation_period,
    moves, moved.claims, moved.paid, case_change, paid_squares, incurred_squares, actuarial_change,
    open_change, nil_change, reopenings, paid_after_closing
from amounts_moved('history') as moved
join claims using (claim)
join periods on periods.line = claims.line and periods.period = moved.period;

-- Sums of `movements`, several to a cell of the cube. Only an excluded claim keeps its `claim_id`.
create table summed_movements (
    line text, claim_id text, accident_period bigint, reporting_period bigint, valuation_period bigint,
    moves bigint, claims bigint, paid decimal(38, 4), case_change decimal(38, 4),
    paid_squares decimal(38, 8), incurred_squares decimal(38, 8), actuarial_change decimal(38, 4),
    open_change bigint, nil_change bigint, reopenings bigint, paid_after_closing decimal(38, 4)
);
