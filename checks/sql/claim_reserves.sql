-- A row per line and origin of `claim_fits`: how far the claims' sums lie from the fit's figures, in
-- units of what rounding allows. That is half a cent, or less where the amounts are in millions.
with sums as (
    select line, origin, fsum(paid) as paid, fsum(case_estimate) as case_estimate, fsum(reserve) as reserve
    from claim_reserves
    group by all
)
select
    line, origin,
    1e-4 + sum(abs(reserves.paid) + abs(rbns)) over (partition by line) as size,
    (abs(sums.reserve - rbns) + abs(sums.paid - reserves.paid)
        + abs(coalesce(sums.case_estimate, 0) - coalesce(reserves.case_estimate, 0)))
        / (least(0.005, 1e-9 * size) + 1e-14 * size) as gap
from reserves join claim_fits using (line, model, measure) left join sums using (line, origin)
order by line, origin
