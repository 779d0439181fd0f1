import numpy as np
import pandas as pd
import petab.v1 as petab
import pytest
import yaml
from petab.v1.priors import Prior
from scipy import stats

import calibrate
from calibrate.common.errors import InputError
from tests.exchange import INDEX, PROBLEM, by_roadrunner, reaction, sbml, sir, species, write_problem

pytestmark = pytest.mark.filterwarnings("ignore:::petab")

PUBLISHED = {
    "Bertozzi_PNAS2020/problem.yaml": -158.8643,
    "Rahman_MBS2016/Rahman_MBS2016.yaml": -21.1535,
    "Giordano_Nature2020/Giordano_Nature2020.yaml": -287.6278,
}
MEASURED = "observableId | simulationConditionId | time | measurement"
SEEN = np.array([60, 250])


def ill(**values):
    return by_roadrunner(sir(values={"beta": 0.6, "gamma": 0.2, "I0": 10, "N": 1000} | values), ["I"], 10, 3)[
        1:, 0
    ]


@pytest.mark.parametrize("case", [f"{number:04}" for number in range(1, 21)])
def test_each_case_of_petabs_suite_has_its_likelihood_and_keeps_it_when_written_again(case, shared, tmp_path):
    folder = shared / "data/petab/suite" / case
    solution = yaml.safe_load((folder / f"_{case}_solution.yaml").read_text())
    problem = calibrate.problem(folder / f"_{case}.yaml")
    assert problem.log_likelihood() == pytest.approx(solution["llh"], abs=1e-6)
    assert calibrate.problem(problem.to_petab(tmp_path)).log_likelihood() == pytest.approx(
        solution["llh"], abs=1e-6
    )


@pytest.mark.parametrize("name", PUBLISHED)
def test_published_epidemics_have_their_likelihoods(name, shared):
    assert calibrate.problem(shared / "data/petab" / name).log_likelihood() == pytest.approx(
        PUBLISHED[name], abs=1e-4
    )


@pytest.mark.parametrize("name", list(PUBLISHED)[:2])
def test_maximum_likelihood_reaches_the_nominal_value(name, shared):
    run = calibrate.run(shared / "data/petab" / name, out=None, overrides={"fit.method": "mle"})
    assert run.summary["log_likelihood"] > PUBLISHED[name] - 1e-4
    if "Rahman" in name:  # whose likelihood is so flat that most draws around its maximum fit badly
        rows, fit = run.summary["parameters"], run.table("fit")
        at_maximum = stats.norm.logpdf(fit["observed"], fit["expected"]).sum()
        assert at_maximum == pytest.approx(run.summary["log_likelihood"], abs=1e-3)
        assert rows["infected_weak_treatment_rate"]["at_bound"] == pytest.approx(1e-4)
        assert rows["infected_normal_worsen_rate"]["at_bound"] is None


def test_a_pipeline_marks_a_problems_infections_and_its_run_repeats_from_what_it_stored(shared, tmp_path):
    marked = {
        "extends": shared / "data/petab/Bertozzi_PNAS2020/problem.yaml",
        "infected": ["I_"],
        "flows": {"infection": {"new_infection": True}},
        "fit": {"method": "mle"},
    }
    run = calibrate.run(marked, out=tmp_path, workers=1)
    fitted = run.summary["parameters"]["R0_CA"]["median"]
    assert run.summary["groups"]["u_CA"]["R0"]["median"] == pytest.approx(fitted, rel=1e-3)
    assert calibrate.problem(run.path).log_likelihood() == pytest.approx(-158.8643, abs=1e-4)


@pytest.mark.parametrize("distribution", ["normal", "laplace"])
@pytest.mark.parametrize("scale", ["lin", "log", "log10"])
def test_each_noise_is_as_petab_calculates_it(distribution, scale, tmp_path):
    observables = f"""observableId | observableFormula | noiseFormula | observableTransformation | noiseDistribution
        ill | 0.5 * I + 2 ** 3 | 1e-2 * sd + ill / 1000 | {scale} | {distribution}"""
    expected = 0.5 * ill() + 8
    terms = (
        petab.calculate.calculate_single_llh(seen, mean, scale, distribution, 0.2 + mean / 1000)
        for seen, mean in zip(SEEN, expected, strict=True)
    )
    problem = calibrate.problem(write_problem(tmp_path, observables=observables))
    assert problem.log_likelihood() == pytest.approx(sum(terms), rel=1e-6)


KINDS = ["uniform", "normal", "laplace", "logNormal", "logLaplace"]
KINDS += [f"parameterScale{each}" for each in ("Uniform", "Normal", "Laplace")]


@pytest.mark.parametrize("kind", KINDS)
def test_each_prior_has_petabs_density_on_each_scale(kind, tmp_path):
    for scale in ("lin", "log", "log10"):
        parameters = f"""{PROBLEM["parameters"].splitlines()[1]} | objectivePriorType | objectivePriorParameters
            beta | {scale} | 0.01 | 5 | 0.6 | 1 | {kind} | 0.1;0.6
            sd | lin | | | 20 | 0"""
        problem = calibrate.problem(write_problem(tmp_path, parameters=parameters))
        theirs = Prior(kind, (0.1, 0.6), (0.01, 5), scale).distribution
        points = np.array([0.005, 0.3, 0.5, 1.3, 1.7, 3.0, 6.0])
        np.testing.assert_allclose(np.exp(problem.log_prior(points[:, None])), theirs.pdf(points), rtol=1e-9)


def test_rows_may_each_have_their_own_scale_and_noise_and_ids_that_look_like_gaps(tmp_path):
    path = write_problem(
        tmp_path,
        conditions="conditionId | gamma | I0\nNA | 0.3 |\nNone | | sd",
        observables="""observableId | observableFormula | noiseFormula
            cases | observableParameter1_cases * I | noiseParameter1_cases
            input | piecewise(gamma, time < 7, 1) | 0.1""",
        measurements=f"""{MEASURED} | observableParameters | noiseParameters
            cases | NA | 5 | 60 | 1 | 4
            cases | NA | 10 | 250 | 1 | 30
            cases | NA | 10 | 240 | beta | sd
            cases | None | 5 | 100 | 1 | sd
            cases | None | 7 | nan | 1 | sd
            input | None | 5 | 0.25""",
    )
    expected = [*ill(gamma=0.3), 0.6 * ill(gamma=0.3)[1], ill(I0=20)[0], 0.2]
    independent = stats.norm.logpdf([60, 250, 240, 100, 0.25], expected, [4, 30, 20, 20, 0.1]).sum()
    assert calibrate.problem(path).log_likelihood() == pytest.approx(independent, rel=1e-7)


EXCHANGE = sbml(
    [species("A", concentration=8), species("B"), species("dose", concentration=1, boundary=True)],
    [reaction("there", "A -> B", "beta * dose * A"), reaction("back", "B -> A", "back_rate * B")],
    values={"beta": 1, "back_rate": 1e-3},
)


def test_steady_states_before_and_after_sit_beside_conditions_that_start_afresh(tmp_path):
    path = write_problem(
        tmp_path,
        EXCHANGE,
        conditions="conditionId | dose | back_rate\nslow | 0.002 |\nfast | | 0.4",
        observables="observableId | observableFormula | noiseFormula\na | A | 1",
        measurements=f"""{MEASURED} | preequilibrationConditionId
            a | slow | inf | 3
            a | fast | 2 | 3
            a | fast | 2 | 3 | slow""",
    )

    def level(start, there, back, time):
        rest = 8 * back / (there + back)
        return rest + (start - rest) * np.exp(-(there + back) * time)

    problem = calibrate.problem(path)
    for beta in (0.6, 3.0):
        rest = level(8, 0.002 * beta, 1e-3, np.inf)
        expected = [rest, level(8, beta, 0.4, 2), level(rest, 0.002 * beta, 0.4, 2)]
        found = problem.log_likelihood([[0.1, 20], [beta, 20]])[1]
        assert found == pytest.approx(stats.norm.logpdf(3, expected).sum(), abs=1e-6)


def test_a_model_that_never_comes_to_rest_says_so(tmp_path):
    clock = sbml(values={"x": 1, "I": 0, "beta": 1}, rates={"x": "I", "I": "-beta * x"})
    path = write_problem(
        tmp_path, clock, measurements=f"{MEASURED} | preequilibrationConditionId\nill | c | 0 | 1 | c"
    )
    assert calibrate.problem(path).log_likelihood() == -np.inf
    with pytest.raises(InputError, match="never comes to rest"):
        calibrate.run(path, out=None, overrides={"parameters.beta": 1, "parameters.sd": 1, "fit": False})


def changed(name, old, new):
    return {name: PROBLEM[name].replace(old, new)}


REFUSED = {
    "is PEtab version 2": {"index": INDEX.replace(": 1", ": 2.0.0")},
    "`extensions` is not supported": {"index": INDEX + "extensions: {sciml: {version: 1}}"},
    "is an address": {"index": INDEX.replace("model.xml", "'http://127.0.0.1:9/model.xml'")},
    "not plain YAML": {"index": INDEX + "x: !!python/object/apply:os.getcwd []"},
    "has an alias": {"index": INDEX + "a: &a [1]\nb: [*a, *a]"},
    "levels deep": {"index": "[" * 9000},
    "does not exist": {"index": INDEX.replace("[conditions", "[other")},
    "no column 'noiseFormula'": changed("observables", "noiseFormula", "noise"),
    "Did you mean 'nominalValue'": changed("parameters", "nominalValue", "NominalValue"),
    "line 2: unknown condition 'd'": changed("measurements", "c | 5", "d | 5"),
    "line 3: unknown observable 'il'": changed("measurements", "ill | c | 10", "il | c | 10"),
    "measurement should be a number, not '6,0'": changed("measurements", "60", "6,0"),
    "the time is -5": changed("measurements", "| 5", "| -5"),
    "more cells than headings": changed("measurements", "60", "60 | 1"),
    "observableFormula: unknown name 'J'": changed("observables", "| I |", "| J |"),
    "is not a formula of PEtab": changed("observables", "| I |", "| __import__('os').getcwd() |"),
    "exponent over the limit": changed("observables", "| I |", "| I - 9^9^9^9 |"),
    "has 0 noiseParameters, but ill takes 1": changed("observables", "| sd", "| noiseParameter1_ill"),
    "the noise is 0": changed("observables", "| sd", "| 0"),
    "beta: needs a prior, or bounds": changed("parameters", "0.01", "0"),
    "unknown parameterScale 'log2'": changed("parameters", "log10", "log2"),
    "'beta' is not an id, or is there twice": changed("parameters", "sd |", "beta |"),
    "S: changes in time": changed("parameters", "beta |", "S |"),
    "unknown quantity 'gama'. Did you mean 'gamma'": {"conditions": "conditionId | gama\nc | 1"},
    "gamma: unknown parameter 'rate'": {"conditions": "conditionId | gamma\nc | rate"},
    "beta is also estimated": {"conditions": "conditionId | beta\nc | 1"},
    "101 conditions of 3 states": {
        "conditions": "\n".join(["conditionId", *(f"c{n}" for n in range(101))]),
        "measurements": "\n".join([MEASURED, *(f"ill | c{n} | 1 | 1" for n in range(101))]),
    },
}


@pytest.mark.parametrize("cause", REFUSED)
def test_a_problem_that_cannot_be_read_is_refused_by_name(cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        calibrate.problem(write_problem(tmp_path, **REFUSED[cause]))


SURVEY = pd.DataFrame(
    {"day": [1903, 1906, 1906, 1912, 1920], "ill": [20, 70, 80, 240, 90], "error": [1, 2, 3, 9, 4]}
)
PIPELINE = {
    "model": "sir",
    "start": 1900,
    "data": {"file": SURVEY, "time_column": "day", "value_column": "ill"},
    "initial": {"S": "1000 - I", "I": "lognormal(median=5, sigma=1)"},
    "parameters": {"beta": "k * gamma", "k": "normal(3, 1, lower=1)", "gamma": "loguniform(0.05, 1)"},
    "observe": {"ill": {"compartment": "I", "noise": "normal", "replicates": True}},
}
EXPRESSIBLE = {
    "steps": {"vary.gamma.steps": {"1906": "gamma / 2", "1910": "laplace(0.3, 0.1, lower=0)"}},
    "ramps": {"vary.beta.ramps": {"1906": "beta / 2", "1915": 0.9}, "observe.ill.reported": "uniform(0, 1)"},
    "errors": {
        "observe.ill.standard_error": "error",
        "observe.ill.sd": "0.1 * I",
        "observe.ill.noise": "laplace",
    },
    "time": {"parameters.beta": "k * gamma * (1 + sin(t) / 2)", "observe.ill.noise": "lognormal"},
    "equilibrium": {"initial.S": False, "equilibrium": {"k": 0.5, "S": 900}},
}


@pytest.mark.parametrize("name", EXPRESSIBLE)
def test_a_pipeline_written_as_petab_is_valid_and_has_the_same_posterior(name, tmp_path):
    problem = calibrate.problem(PIPELINE, overrides=EXPRESSIBLE[name])
    path = problem.to_petab(tmp_path / "new")
    assert not petab.lint_problem(petab.Problem.from_yaml(path))
    back, start = calibrate.problem(path), [each.value for each in problem.parameters().values()]
    points = start * np.random.default_rng(1).uniform(0.8, 1.2, (5, len(start)))
    np.testing.assert_allclose(back.log_posterior(points), problem.log_posterior(points), rtol=1e-6)
    assert back.log_likelihood() == pytest.approx(problem.log_likelihood(), rel=1e-6)


def test_what_petab_cannot_say_is_listed_and_nothing_is_written(cli, starter, tmp_path):
    refused = cli("run", starter, "--petab", tmp_path / "new", "--set", "vary.beta.walk=0.1")
    assert refused.status == 2
    assert all(
        each in refused.err
        for each in ("negative_binomial noise, in observe.in_bed", "a random walk, in vary.beta")
    )
    assert not (tmp_path / "new").exists()


def test_the_command_writes_petab_only_where_nothing_is(cli, tmp_path):
    path = write_problem(tmp_path)
    assert "already exists" in cli("run", path, "--petab", tmp_path).err
    assert cli("run", path, "--petab", tmp_path / "copy").status == 0
    assert calibrate.problem(tmp_path / "copy/problem.yaml").names == ("beta", "sd")
