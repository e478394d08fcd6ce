-- A row per fit and origin: the claims-handling expense (ULAE) as a share of its reserve, and so of
-- each payment. It is flat, or ratio * (reserve - case estimates / 2) / reserve, or else null.
create table expense_shares as
select
    line, model, measure, origin,
    coalesce(
        flat_expense,
        expense_ratio * (1 - if(abs(reserve) > 1e-9 * abs(ultimate), spent_on_opening() * case_estimate / reserve, 0))
    ) as expense_share
from fit_reserves
join terms using (line)
left join (select distinct line, expense_ratio from expense_ratios) using (line);
