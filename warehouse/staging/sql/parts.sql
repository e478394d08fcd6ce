-- The part of a claim that lies in one amount and one layer. A null amount or layer is all of them.
-- The layers are those of the whole claim, and its amounts share each one pro rata. The excess is what
-- the capped layer leaves, so the parts add up exactly. Needs the macro `amount_of`.

create macro in_layer(own, capped_share, layer) as case layer
    when 'capped' then (own::double * capped_share)::decimal(18, 4)
    when 'excess' then own - (own::double * capped_share)::decimal(18, 4)
    else own
end::decimal(18, 4);

-- The share of `outstanding` that still fits under the cap.
create macro share_under(large, paid, outstanding) as if(
    outstanding = 0, (paid < large)::int,
    (least((paid + outstanding)::double, large) - least(paid::double, large)) / outstanding::double
);

-- Each `held` has a claim's paid, case_estimate, actuarial_estimate, status and amounts at one date.
create macro paid_part(held, amount, layer, large) as in_layer(
    if(amount is null, held.paid, (amount_of(held, amount)).paid),
    if(held.paid > large, large / held.paid::double, 1),
    layer
);

create macro case_part(held, amount, layer, large) as in_layer(
    if(amount is null, held.case_estimate, (amount_of(held, amount)).case_estimate),
    share_under(large, held.paid, held.case_estimate),
    layer
);

-- An actuarial estimate is of the whole claim. It follows the case estimates, or else the first amount.
create macro actuarial_part(held, amount, layer, large) as in_layer(
    (held.actuarial_estimate::double * case
        when amount is null then 1
        when held.case_estimate <> 0 then (amount_of(held, amount)).case_estimate::double / held.case_estimate::double
        else (amount = 1)::int
    end)::decimal(18, 4),
    share_under(large, held.paid, held.actuarial_estimate),
    layer
);

-- A part is open while its claim is, even if it has no case estimate of its own.
create macro status_of(held) as
    coalesce(held.status::varchar, if(held.case_estimate = 0, 'closed', if(held.case_estimate <> 0, 'open', null)));
