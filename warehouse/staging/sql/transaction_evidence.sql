-- How the amounts of a claim go on from one transaction to the next: a row per file.
with steps as (
    select
        load, payment, paid, case_change, incurred,
        sum(paid) over claim as paid_added_up,
        lag(nullif(payment, 0) ignore nulls) over claim as last_payment,
        count(nullif(payment, 0)) over claim as payments,
        lag(paid ignore nulls) over claim as last_paid,
        lag(nullif(case_change, 0) ignore nulls) over claim as last_change,
        case_estimate - lag(case_estimate) over claim as case_moved
    from stated_transactions
    where line is not null and transaction_date <= as_of()
    window claim as (
        partition by load, id_scope_of(line), claim_id order by transaction_date, row_index
        rows unbounded preceding
    )
)
select
    load,
    count(*) filter (payment > last_payment) as payment_rises,
    count(*) filter (payment <> 0 and payment < last_payment) as payment_falls,
    count(*) filter (payment = last_payment and payments > 2) as payment_repeats,
    count(*) filter (payment <> 0 and payments = 3) as long_claims,
    approx_count_distinct(hash(payment, last_payment)) filter (payment > last_payment) as distinct_rises,
    -- The total revision of incurred if `payment` is incremental, and if it is cumulative. Payments
    -- use up case estimates, so the right reading has the smaller total.
    sum(abs(payment + case_moved)::double) filter (last_payment is not null) as revised_if_single,
    sum(abs(payment - last_payment + case_moved)::double) as revised_if_running,
    count(*) filter (paid > last_paid and last_paid <> 0) as paid_rises,
    count(*) filter (paid < last_paid) as paid_falls,
    sum((paid - coalesce(last_paid, 0))::double) filter (paid > coalesce(last_paid, 0)) as paid_risen,
    sum((last_paid - paid)::double) filter (paid < last_paid) as paid_fallen,
    -- The same for the column `paid`. Single payments, added up, end at the incurred.
    sum(abs(paid + case_moved)::double) filter (last_paid > 0) as paid_revised_if_single,
    sum(abs(paid - last_paid + case_moved)::double) filter (last_paid > 0) as paid_revised_if_running,
    count(*) filter (paid <> paid_added_up and abs(paid_added_up - incurred) < 0.05) as adds_up,
    count(*) filter (paid <> paid_added_up and abs(paid - incurred) < 0.05) as stands,
    count(*) filter (case_change is not null and last_change is not null) as changes,
    count(*) filter (case_change < last_change) as change_falls,
    approx_count_distinct(case_change) as distinct_changes,
    count(*) filter (case_change < 0) as negative_changes
from steps
group by load
order by load
