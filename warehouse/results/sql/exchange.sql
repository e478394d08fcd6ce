-- The cause `exchange`: what the closing rates add to the opening ultimate, as a loss. The other causes
-- were measured from the restated figures. The opening reserve and paid go back to those stored.
create table exchanged as
select
    counts_in as line, coalesce(common_origin, exchange_moves.origin) as origin,
    sum(paid_move order by exchange_moves.line, exchange_moves.origin) as paid_move,
    sum(reserve_move order by exchange_moves.line, exchange_moves.origin) as reserve_move
from exchange_moves
left join pool_origins on pool = counts_in and pool_origins.origin = exchange_moves.origin
group by all;

update run_off set
    opening_reserve = opening_reserve - reserve_move,
    paid = paid + paid_move,
    result = result - paid_move - reserve_move,
    exchange = 0 - paid_move - reserve_move,
    exchange_on_paid = paid_move
from exchanged
where run_off.line = exchanged.line and run_off.origin = exchanged.origin;

update run_off_totals set
    opening_reserve = sums.opening_reserve, paid = sums.paid, result = sums.result,
    exchange = sums.exchange, exchange_on_paid = sums.exchange_on_paid
from (
    select line, sum(columns('^(opening_reserve|paid|result|exchange|exchange_on_paid)$') order by origin)
    from run_off group by line
) as sums
where run_off_totals.line = sums.line;
