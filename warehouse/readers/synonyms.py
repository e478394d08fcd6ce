"""What claims systems call their columns and statuses.

A header is read as a set of notions, so "DateOfLoss", "LOSS_DT" and "Skadedato" are one name.
A header with a word that is not listed here, such as "Paid YTD", means nothing.
"""

import re
import unicodedata
from functools import cache

type Notions = frozenset[str]

_WORDS = {
    "": "of the in on at de du d des la le del di van der den for s e n usd gbp eur nok sek dkk "
    "chf cad aud kr claimant current business risk reserving major main to carrier insurer",
    "date": "date dt dte dat day dato datum dag tag fecha data paiva pvm datetime timestamp time",
    "claim": "claim clm cl file dossier sak arende",
    "claims": "claims",
    "loss": "loss losses skade skada skador skader schaden schade sinistre sinistres sin siniestro "
    "sinistro vahinko vahingon",
    "accident": "accident acc accdt injury inj survenance surv ocurrencia accadimento avvenimento "
    "ulykke unfall ongeval eintritt anfall sattumis intraffad inntruffet hendelse",
    "event": "occurrence occurence occurred occ occur incident event ereignis",
    "report": "report reported reporting rept rpt rptd rep notification notified notif notice "
    "advised advice melde meldt meld meldung melding anmeldelse anmeldt anmalan anmalning anmald "
    "rapport rapportert declaration declaracion notificacion denuncia ilmoitus "
    "rapportering fnol",
    "entry": "open opened entry entered received recd registered registration registrert "
    "registrering reg created ouverture apertura",
    "valuation": "valuation valued val eval evaluation evaluated asof asat snapshot stich "
    "bewertung bilanz vurdering vardering opgorelse balanse peil waardering inventaire arrete "
    "valoracion valutazione corte cutoff "
    "verdsettelse perdato balancedate monthend quarterend periodend",
    "extract": "extract extraction export run uttrekk udtraek situation",
    "transaction": "transaction trans tran txn trx tx transaksjon transaktion transactie mouvement "
    "operation movimiento movimento",
    "booking": "booking booked posting posted accounting buchung bokforing bogforing boeking "
    "comptable check cheque processed",
    "settlement": "settlement settled settle closed close closing closure finalisation "
    "finalization finalised finalized avsluttet afsluttet avslutad oppgjort abschluss cloture",
    "calendar": "calendar cal cy financial",
    "id": "id number no nr num nbr nummer numero ref reference referenz key identifier",
    "count": "count cnt numberof noof nrof antall antal anzahl aantal nombre",
    "claims count": "nclaims numclaims nbclaims",
    "line": "line lob lineofbusiness businessline classofbusiness cob reservingclass bransje "
    "branche bransch sparte ramo vakuutuslaji",
    "coverage": "coverage cover cov cvg dekning daekning garantie dekking cobertura",
    "class": "class segment portfolio",
    "product": "policytype product produkt produit producto prodotto",
    "type": "type typ art kind category tipo",
    "code": "code cd kode kod name desc description flag",
    "status": "status stat sts statut etat estado stato tila openclosed",
    "state": "state",
    "paid": "paid pd betalt utbetalt udbetalt utbetald bezahlt gezahlt paye payes regle regles "
    "betaald pagado pagato maksettu",
    "payment": "payment payments pay pmt pymt betaling betalinger utbetaling utbetalinger "
    "udbetaling udbetalinger utbetalning utbetalningar zahlung zahlungen paiement paiements "
    "reglement reglements betalingen pago pagos pagamento pagamenti",
    "reserve": "reserve reserves res rsv resv reserv reserver outstanding outstandings os case "
    "estimate est ocr rbns avsetning avsattning hensaettelse hensaettelser ruckstellung "
    "rueckstellung provision provisions psap voorziening reserva riserva pendiente varaus "
    "remaining future rest offen openreserve openreserves",
    "incurred": "incurred inc incd incur aufwand kostnad charge schadelast incurrido palopt",
    "recovery": "recovery recoveries recovered recov rec recourse regress regres recours recobro "
    "recobros recuperi verhaal",
    "subrogation": "subrogation subro",
    "salvage": "salvage salv",
    "indemnity": "indemnity ind indem damages erstatning ersattning entschadigung indemnite "
    "principal",
    "medical": "medical med",
    "injuries": "bi bodilyinjury",
    "property": "propertydamage property",
    "expense": "expense expenses exp alae lae dcc costs fees omkostninger kostnader kosten frais "
    "gastos spese",
    "legal": "legal defence defense",
    "other": "other rehab",
    "total": "total tot totalt totale totaal gesamt sum summe",
    "gross": "gross brutto brut",
    "net": "net netto",
    "amount": "amount amt value belop belob belopp betrag montant bedrag importe importo",
    "cumulative": "cumulative cum cumul cumule cumules todate itd ltd running akkumulert akk "
    "ackumulerat kumuliert kum acumulado balance",
    "change": "change chg movement mvmt delta incremental incr increment endring aendring "
    "forandring anderung veranderung variation mutatie",
    "cumulative paid": "ptd",
    "loss date": "dol doi doa",
    "origin": "origin ay uy cohort argang",
    "year": "year yr half quarter qtr period month ar aar jahr annee exercice jaar ano anno",
    "age": "age dev devt development lag maturity months utvikling abwicklung developpement",
    "premium": "premium premiums prem premie praemie pramie prime primes prima ep",
    "earned": "earned opptjent verdiente acquise acquises",
    "exposure": "exposure exposures",
    "largest": "largest max maximum",
}
_NOTIONS = {word: notion.split() for notion, words in _WORDS.items() for word in words.split()}

_NAMES = {
    "accident_date": "accident date, loss date, accident loss date, accident, event loss date"
    " > event date, event, incurred date > claim date",
    "reporting_date": "report date, report loss date, report, report year"
    " > entry date, entry loss date > claim date",
    "valuation_date": "valuation date, valuation, valuation year > extract date"
    " > report date, report year > date",
    "settlement_date": "settlement date, settlement, settlement year",
    "transaction_date": "transaction date > booking date, change date > payment date, paid date"
    " > date > transaction year, booking year, payment year, calendar year",
    "claim_id": "claim id, loss id, claims id > claim, loss > event id, accident id > id",
    "claims": "claim count, claims count, loss count, claims > count",
    "line": "line > coverage, coverage type, coverage line > class"
    " > product, product line, product type > claim type, loss type",
    "status": "status, loss status > state",
    "origin": "origin, origin year, accident year, loss year, event year > year",
    "age": "age, age year, age year id, age id",
    "premium": "earned premium, earned premium net > premium, premium net, premium gross",
    "exposure": "exposure, earned exposure",
    "largest": "largest, largest loss",
}
"""The names of each standard column, from the best rank to the worst."""

_STATUSES = {
    "open": "o op opn open opened active pending outstanding apen aapen aben oppen offen ouvert "
    "encours abierto aperto avoin lopend",
    "closed": "c cl cls clo clsd closed settled final finalised finalized cwp cwop cnp "
    "closedwithoutpayment closedwithpayment closednopayment closednil reclosed withdrawn "
    "repudiated avsluttet afsluttet avslutad lukket oppgjort stangd geschlossen abgeschlossen "
    "erledigt clos cloture ferme gesloten afgesloten cerrado chiuso suljettu",
    "reopened": "r ro re reop reopen reopened gjenapnet gjenaapnet genabnet genoptaget ateroppnad "
    "wiedereroffnet wiedereroeffnet reouvert rouvert heropend reabierto riaperto",
}

_SPELLINGS = {
    "claimant": re.compile(
        r"(claimant|clmt|subclaim|feature)(no|nr|num|number|id|seq|code)?|suffix"
    ),
    "reporting_delay": re.compile(r"(rep|report|reporting|notification)(del|delay|lag)(years?)?"),
}
"""The columns that are told by their whole name."""
_LETTERS = str.maketrans({"ø": "o", "æ": "ae", "#": "no", "°": "o", "%": "percent"})
_LONGEST_NAME = 80


def letters(text: str) -> str:
    """The text in lower case, without accents, spaces or signs."""
    plain = unicodedata.normalize("NFKD", text.casefold().translate(_LETTERS))
    return re.sub(r"[\W_]", "", plain)


@cache
def notions(name: str) -> Notions:
    """The notions of a header, cut into the fewest known words. Empty if any part is unknown."""
    text = letters(name)
    if len(text) > _LONGEST_NAME:
        return frozenset()
    cuts: dict[int, list[str]] = {0: []}
    for end in range(1, len(text) + 1):
        ways = [[*cuts[start], text[start:end]] for start in cuts if text[start:end] in _NOTIONS]
        if ways:
            cuts[end] = min(ways, key=len)
    words = cuts.get(len(text), [])
    meanings = {notion for word in words if word != "pd" for notion in _NOTIONS[word]}
    if "pd" in words:  # Beside another amount it is property damage.
        meanings.add(
            "property" if meanings & {"paid", "payment", "reserve", "incurred"} else "paid"
        )
    return frozenset(meanings)


def mentions(name: str) -> Notions:
    """Like `notions`, but words that are not known are ignored."""
    words = re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))
    return notions(name).union(*map(notions, words))


def rank(name: str, standard: str) -> int | None:
    """How usual `name` is for a standard column: 0 is best, and None is not at all."""
    if letters(name) == letters(standard):
        return 0
    if standard in _SPELLINGS:
        return 0 if _SPELLINGS[standard].fullmatch(letters(name)) else None
    said = notions(name) - {"code"}
    for place, names in enumerate(_NAMES.get(standard, "").split(">")):
        if any(usual and usual in (said, said - {"claim"}) for usual in _sets(names)):
            return place
    return None


def status_of(code: str) -> str | None:
    word = letters(code)
    return next((status for status, codes in _STATUSES.items() if word in codes.split()), None)


def _sets(names: str) -> list[Notions]:
    return [frozenset(name.split()) for name in names.split(",")]
