"""Each table's entries keep their protocol, and the core works with one that it has not met."""

import copy
import pickle
from dataclasses import dataclass

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.tools.numdiff import approx_fprime

import clmodel as cl
from clmodel._core.curve.compound import BUILT_IN, built_in_name, kernel_of
from clmodel._core.curve.families import BINOMIAL, FAMILIES
from clmodel._core.curve.links import LINKS, LOGIT
from clmodel._core.curve.links.base import THIN_TAIL_END
from clmodel._core.curve.mean import Mean
from clmodel._core.curve.problem import Problem, Responses
from clmodel._core.curve.structure import Basis, Structure, biomarker_scale
from clmodel._core.equations.correlations import CORRELATIONS
from clmodel._core.equations.objective import Equations, tail_hessian
from clmodel._core.equations.solver import solve
from clmodel._core.estimate import estimate
from clmodel._core.records import Settings


@dataclass(frozen=True)
class FromScipy:
    """A skewed link, from a distribution of SciPy's and the derivative of its log density."""

    sign: int = 1
    shift: float = 0.0
    name = "gumbel"

    end = THIN_TAIL_END

    @property
    def law(self):
        return (stats.gumbel_l if self.sign > 0 else stats.gumbel_r)(-self.shift)

    @property
    def mirror(self):
        return FromScipy(-self.sign, -self.shift)

    @property
    def centred(self):
        return FromScipy(self.sign, self.shift + self.law.median())

    def probabilities(self, eta):
        return self.cdf(eta), self.sf(eta)

    def cdf(self, eta):
        return self.law.cdf(eta)

    def sf(self, eta):
        return self.law.sf(eta)

    def density(self, eta, u, v):
        return self.law.pdf(eta)

    def log_density_slope(self, eta, u, v):
        return -self.sign * np.expm1(self.sign * (eta + self.shift))

    def quantile(self, p):
        return self.law.ppf(p)


Z = np.linspace(-2.0, 1.5, 9)
YES, TRIALS = np.array([2.0, 3, 4, 8, 11, 17, 22, 27, 29]), np.full(9, 30.0)
RESPONSES, ONE = Responses(YES[None], TRIALS[None]), np.zeros(1, dtype=int)
ASYMPTOTE = kernel_of(BUILT_IN["asymptote"])
CURVED = kernel_of(cl.Compound(lambda t, a, b: a * (1 - t) + b**2 * t, ["t", "a", "b"]))


def make_problem(kernel, link, biomarker):
    ones = np.ones((len(Z), 1))
    designs = [ones, ones] if biomarker else [sm.add_constant(Z)]
    designs += [ones] * (kernel.size - 1)
    scale = biomarker_scale(Z, TRIALS) if biomarker else None
    structure = Structure(kernel, [Basis.of(x, TRIALS) for x in designs], scale, link=link)
    return Problem(structure, designs, Z if biomarker else None)


@pytest.mark.parametrize("biomarker", [False, True])
def test_a_new_link_is_fitted_as_glm_fits_it(biomarker):
    family = sm.families.Binomial(sm.families.links.CLogLog())
    glm = sm.GLM(np.column_stack([YES, TRIALS - YES]), sm.add_constant(Z), family).fit(tol=1e-13)
    problem = make_problem(ASYMPTOTE.fix({1: 0.0, 2: 1.0}), FromScipy(), biomarker)
    fit = estimate(problem, RESPONSES, Settings("naive", start=np.zeros(2)))
    assert_allclose(fit.loglike + BINOMIAL.log_constant(YES, TRIALS - YES).sum(), glm.llf)
    intercept, slope = glm.params
    if biomarker:
        halfway = (np.log(np.log(2)) - intercept) / slope
        assert_allclose(fit.params[0], [np.log(slope), halfway], rtol=1e-6)
    else:
        assert_allclose(fit.params[0], glm.params, rtol=1e-6)
        assert_allclose(fit.bse(problem.structure)[0], glm.bse, rtol=1e-6)


@pytest.mark.parametrize("biomarker", [False, True])
@pytest.mark.parametrize("kernel", [ASYMPTOTE, CURVED], ids=["multilinear", "numerical"])
def test_derivatives_follow_a_new_link(kernel, biomarker):
    equations = Equations(make_problem(kernel, FromScipy(), biomarker), RESPONSES, ONE)
    theta = np.array([0.2, 0.5, -2.0, 1.5])
    _, score, curvature = equations.evaluate(theta[None], ONE, True)

    def derivative(i):
        def part(x):
            return equations.evaluate(x[None], ONE, True)[i][0]

        return approx_fprime(theta, part, 1e-4, centered=True)

    assert_allclose(score[0], derivative(0), rtol=1e-6)
    assert_allclose(-curvature[0], derivative(1), rtol=1e-5, atol=1e-5)
    assert kernel.link is LOGIT


@pytest.mark.parametrize("link", LINKS.values(), ids=list(LINKS))
def test_a_links_methods_agree(link):
    eta = np.linspace(-3.0, 2.0, 11)

    def slope(function):
        return (np.array(function(eta + 1e-5)) - function(eta - 1e-5)) / 2e-5

    def log_density(x):
        return np.log(link.density(x, *link.probabilities(x)))

    u, v = link.probabilities(eta)
    assert_allclose([link.cdf(eta), link.sf(eta), link.mirror.cdf(-eta)], [u, 1 - u, v])
    assert_allclose(link.log_probabilities(eta), np.log([u, v]))
    assert_allclose(link.log_probability_slopes(eta), slope(link.log_probabilities), rtol=1e-6)
    assert_allclose(link.density(eta, u, v), slope(link.cdf), rtol=1e-6)
    assert_allclose(link.log_density_slope(eta, u, v), slope(log_density), atol=1e-7)
    assert_allclose(link.log_odds(eta)[0], np.log(u / v), atol=1e-12)
    assert_allclose(link.log_odds(eta)[1], slope(lambda x: link.log_odds(x)[0]), rtol=1e-6)
    assert_allclose(link.quantile(u), eta, atol=1e-9)
    assert_allclose(link.centred.cdf(np.zeros(1)), 0.5)
    assert link.cdf(np.array([-np.inf, np.inf])).tolist() == [0, 1]


def test_the_binomial_family_matches_statsmodels():
    yes, no = np.array([0.0, 3, 7, 1]), np.array([5.0, 4, 0, 0])
    p, n, theirs = np.array([0.1, 0.6, 0.8, 0.3]), yes + no, sm.families.Binomial()
    constant = BINOMIAL.log_constant(yes, no)
    ours = BINOMIAL.log_likelihood(yes, no, p, 1 - p)
    assert_allclose(ours + constant, stats.binom.logpmf(yes, n, p))
    assert_allclose(BINOMIAL.saturated(yes, no) + constant, stats.binom.logpmf(yes, n, yes / n))
    assert_allclose(BINOMIAL.deviance_residuals(yes, no, p, 1 - p), theirs.resid_dev(yes / n, p, n))
    pearson = (yes - n * p) / stats.binom.std(n, p)
    assert_allclose(BINOMIAL.pearson_residuals(yes, no, p, 1 - p), pearson)


@pytest.mark.parametrize("kernel", [ASYMPTOTE, CURVED], ids=["multilinear", "numerical"])
def test_the_mean_with_another_first_predictor(kernel):
    problem = make_problem(kernel, LOGIT, True)
    mean = Mean(problem.structure, problem.whole, np.array([[0.2, 0.5, -2.0, 1.5]]))
    lower, upper = stats.logistic.cdf([-2.0, 1.5]) ** [1, 1 if kernel is ASYMPTOTE else 2]
    for eta, expected in ((-np.inf, lower), (0.0, (lower + upper) / 2), (np.inf, upper)):
        p, q = mean.with_first(eta)
        assert_allclose([p, 1 - q], np.full((2, 1, len(Z)), expected))


def test_log_odds_and_curvature_survive_underflow():
    # The product of two logistic probabilities, of which the first underflows.
    problem = make_problem(ASYMPTOTE.fix({1: 0.0}), LOGIT, False)
    theta = problem.structure.to_theta(np.array([-900.0, 1.0, 0.4]))
    with np.errstate(all="ignore"):
        value, by_component = Mean(problem.structure, problem.whole, theta[None]).log_odds()
    assert_allclose(value[0], Z - 900.0 + stats.logistic.logcdf(0.4))
    assert_allclose(np.array(by_component)[:, 0].T, [[1.0, stats.logistic.sf(0.4)]] * len(Z))
    expected = np.diag([0.0, 0.0, -YES.sum() * stats.logistic.pdf(0.4)])
    assert_allclose(tail_hessian(problem, RESPONSES, theta), expected, atol=1e-6)


class Rosenbrock:
    """An objective with no rows, whose member i has its maximum at (i, i squared)."""

    constraint, has_value, tolerance, trials = None, True, 1e-12, 1.0

    def evaluate(self, theta, members, observed):
        x, y = theta.T
        gap, valley = members - x, y - x**2
        score = np.stack([2 * gap + 400 * x * valley, -200 * valley], 1)
        curvature = [[2 - 400 * valley + 800 * x**2, -400 * x], [-400 * x, 200 + 0 * x]]
        return -(gap**2) - 100 * valley**2, score, np.transpose(curvature, (2, 0, 1))

    def scales(self, theta, members):
        return np.ones_like(theta)

    def softening(self, curvature):
        return None

    def move(self, theta, step):
        return theta + step


def test_the_solver_needs_only_an_objective():
    found = solve(Rosenbrock(), np.tile([-1.2, 1.0], (3, 1)), 200)
    assert found.converged.all()
    assert_allclose(found.theta, [[0, 0], [1, 1], [2, 4]], atol=1e-6)


@pytest.mark.parametrize("table", [LINKS, FAMILIES, CORRELATIONS, BUILT_IN])
def test_a_copy_of_an_entry_is_that_entry(table):
    for entry in table.values():
        assert copy.copy(entry) is copy.deepcopy(entry) is entry
        assert pickle.loads(pickle.dumps(entry)) is entry


def test_a_users_compound_is_copied_and_is_not_built_in():
    own = cl.Compound(np.multiply, ["threshold", "upper"])
    again = copy.deepcopy(own)
    assert again is not own
    assert (again.names, built_in_name(again)) == (own.names, None)
    assert [built_in_name(x) for x in BUILT_IN.values()] == list(BUILT_IN)


def test_a_constant_derivative_may_be_one_number():
    def grad(t, b):
        return 2 * t * (1 - 1e-10), 1e-10

    compound = cl.Compound(lambda t, b: t**2 * (1 - 1e-10) + 1e-10 * b, ["t", "b"], grad)
    problem = make_problem(kernel_of(compound), LOGIT, True)
    with np.errstate(all="ignore"):
        mean = Mean(problem.structure, problem.whole, np.array([[3.5, 0.0, 0.0]]))
    assert mean.q.min() < 1e-9
    assert_allclose(mean.slopes[1], np.full((1, len(Z)), 0.25e-10), rtol=0.01)
