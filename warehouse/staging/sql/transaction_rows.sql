-- A row per claim and period end, from `transaction_positions`.
-- Where the claims are over a year older than all transactions, the history before those is unknown.
create view transaction_rows as
select * exclude (period), end_of(period) as valuation_date, null::decimal(18, 4) as incurred
from (
    select transaction_positions.* replace (unnest(range(
        if(first_report < first_transaction - 366 and first_transaction <= as_of(),
            greatest(period, period_of(first_transaction)), period),
        until
    )) as period)
    from transaction_positions join transaction_spans using (line)
);
