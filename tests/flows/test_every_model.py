import runoff
from runoff.models import MODELS
from runoff.simulation.claims import Line

from support import project, simulated


def test_every_model_closes_a_quarterly_book_with_figures_that_add_up(tmp_path):
    frame, _ = simulated(Line(name="m", claims_a_year=400, settlement=1.5), years=range(2016, 2024))
    settings = f"[reserving]\nmodels = {list(MODELS)}\noptions.reversible-jump.tail_years = 2"
    settings += "\noptions.odp-bootstrap.draws = 1000"
    settings += "\n[compute]\nworkers = 1"  # Worker processes would each load every sampler again.
    result = runoff.close(project(tmp_path, frame, settings).root)
    assert set(result.totals["model"]) == set(MODELS)
    assert runoff.sql("from checks where suite = 'results' and not passed", tmp_path).empty
    drawn = runoff.sql(
        """select model, sum(reserve) / count(distinct draw) as mean from draws group by model""",
        tmp_path,
    ).merge(result.totals)
    assert len(drawn) == len(MODELS[MODELS.index("lcl") :]) + len(["odp-bootstrap", "neuhaus"])
    assert (drawn["mean"] / drawn["reserve"] - 1).abs().max() < 1e-6
