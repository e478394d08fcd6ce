"""Whether the amounts of a file of transactions are movements or running totals."""

from collections import Counter

from runoff.warehouse.db import Connection, records
from runoff.warehouse.inference.draft_settings import DraftSettings, one_or_list
from runoff.warehouse.questions import toml
from runoff.warehouse.readers.synonyms import letters, notions
from runoff.warehouse.readers.wide import NUMBER


def infer_movements(db: Connection, guesses: DraftSettings, is_read: bool) -> None:
    """Decide whether each amount of a file of transactions is incremental or cumulative.

    Its heading seldom says, so the way it moves within a claim counts too, if the amounts could be
    read into the view `typed` (`is_read`).
    """

    def move(cumulative: str, incremental: str, why: str) -> None:
        names = guesses.names(cumulative)
        guesses.unmap(cumulative)
        guesses.map(incremental, names, why)

    def says(standard: str) -> set[str]:
        return {notion for name in guesses.names(standard) for notion in notions(name)}

    if names := guesses.names("paid"):
        moves = _count_moves(db, "paid") if is_read else Counter()
        pairs, said = moves["rises"] + moves["falls"], says("paid")
        never_falls = pairs >= 10 and moves["falls"] <= 0.05 * pairs
        is_standard = names == ["paid"] and moves["falls"] <= 0.2 * pairs
        if (
            is_standard
            or "cumulative" in said
            or (never_falls and said & {"paid", "change"} == {"paid"})
            or (never_falls and NUMBER in names[0] and pairs >= 50)
        ):
            guesses.map("paid", names, "a running total; if it is single payments, write payment")
        elif moves["falls"] > 0.2 * pairs or "paid" not in said or "change" in said or not pairs:
            move("paid", "payment", "single payments; if it is a running total, write paid")
        else:
            guesses.unmap("paid")
            text = f"Is {toml(names)} single payments? If it is a running total, write paid."
            guesses.ask(text, guesses.key("payment"), [one_or_list(names)], stops=True)
    for standard in ("case_estimate", "incurred"):
        if not guesses.names(standard):
            continue
        moves = _count_moves(db, standard) if is_read else Counter()
        is_movement = "change" in says(standard) or moves["negatives"] > 0.05 * moves["amounts"]
        if is_movement and standard == "case_estimate":
            move(standard, "case_change", "changes of the estimate")
        elif is_movement:
            if not guesses.names("case_estimate") and not guesses.names("case_change"):
                guesses.ask(
                    f"{toml(guesses.names(standard))} holds changes of incurred, which are not "
                    "read. In the file, add a column of these less the payments, and name it.",
                    guesses.key("case_change"),
                    ["your column"],
                )
            if letters(guesses.names(standard)[0]) == standard:
                guesses.ask("A column named incurred is read as a running total. Rename yours.")
            guesses.unmap(standard)


def _count_moves(db: Connection, column: str) -> dict[str, int]:
    """How often an amount rises and falls from one row of a claim to the next, or is negative."""
    [counts] = records(
        db,
        f"""select count(*) filter (amount >= before) as rises,
            count(*) filter (amount < before) as falls,
            count(*) filter (amount < 0) as negatives, count(*) as amounts
        from (
            select {column} as amount, lag(nullif({column}, 0)) over (
                partition by line, claim_id order by transaction_date, file_row_number
            ) as before
            from typed where {column} is not null
        )""",
    )
    return counts
