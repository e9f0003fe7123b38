"""The search's tuning constants, each with its reason.

Values and gains are in units of log-likelihood. Parameters are in scaled coordinates, where
every covariate has variance 1. A "step" is always a curve of infinite slope; a move of the solver
is an "iteration". A curve's "width" is the number of rows on either side of its centre within
which it makes most of its rise.

Most values are a compromise between accuracy and time. After changing one, run
``tests/benchmarks/search.py`` and ``tests/benchmarks/speed.py``.
"""

import numpy as np

# ---- Choosing among maxima ----

# Half the 95% point of chi-squared(1): a step must beat a smooth curve by more than this.
STEP_ALLOWANCE = 1.92
# Values this close are tied and the earlier start wins, so that rounding cannot choose.
TIED_VALUES = 1e-7
# Taken off a run that has not converged, so that a converged run at the same maximum wins.
UNCONVERGED_HANDICAP = 1e-5
# A curve must beat the flat model by this much, since a run that slides to flat ties with it.
GAIN_OVER_FLAT = 1e-6
# Runs that end this close in value have reached one maximum, which needs only one restart.
SAME_MAXIMUM = 1e-4
# The conventional size, for the tests that tell a fit from a flat curve.
FLAT_TEST_SIZE = 0.05
# The trend test drops smaller relative singular values: a centred intercept is only rounding.
TREND_RANK_TOLERANCE = 1e-10

# ---- Telling curves, steps and flat fits apart ----

# With this much information about the log slope, the slope is known to about 14%, and no step
# or flat curve comes near.
CLEAR_SLOPE = 50.0
# With less than this, a steep curve that is still climbing will end as a step.
NEAR_STEP = 0.01
# With less than this, a steep curve is taken for its step if their values are the same.
ALL_BUT_STEP = 0.1
# With less observed information than this, the expected information is consulted as well.
DOUBTFUL_SLOPE = 1.0
# Below this log slope the predictor changes by under 1e-5 per standard deviation: it is flat.
NO_LOG_SLOPE = -12.0
# The flat model's log slope: finite for the arithmetic, and too low to affect a likelihood.
FLAT_LOG_SLOPE = -30.0

# ---- Cuts between sorted rows ----

# Values of the index this close are tied: they differ only by rounding.
TIED_INDEX = 1e-9
# Added to both counts, so that the empirical log odds are finite (the Haldane correction).
PSEUDO_COUNT = 0.5
# Categories get their own rates on each side of a cut, up to this many. Time grows with them.
MAX_CELLS = 16
# Indicators of one design that are packed into a category's code, which has 53 exact bits.
MAX_INDICATORS = 40
# H is probed with each other component at these two unremarkable values, to see if it matters.
PROBE_LEVEL, PROBE_CHANGE = 0.4, 0.2
# Keeps the log-likelihood of a cut finite when one side is empty, or has only one outcome.
RATE_FLOOR = 1e-9
# The same for a row's gain at a fitted curve. It is larger so that one row cannot veto a cut.
SWITCH_FLOOR = 1e-6
# Cuts at which the response changes in a direction that H cannot follow rank below the rest,
WRONG_DIRECTION_COST = 1e6
# and neighbours of a chosen cut rank lower still. Both stay available when nothing else is.
NEIGHBOUR_COST = 1e9

# ---- Levels of the other components ----

# Logits to try for each one. They are closer near 0, where the probability changes fastest.
_NEGATIVE_LEVELS = np.array([-9, -7, -5.5, -4.2, -3.2, -2.3, -1.5, -0.8, -0.25])
LEVELS = np.concatenate([_NEGATIVE_LEVELS, -_NEGATIVE_LEVELS[::-1]])
# A full grid has 18^k points, so beyond this many components a random sample replaces it,
MAX_GRID_COMPONENTS = 2
# of a size that is still quick to scan, and with a logistic scale that covers the same range.
RANDOM_LEVELS, RANDOM_LEVEL_SCALE = 1000, 1.5
# An asymptote fixed at 0 or 1 is matched as if it were this far inside, to have finite log odds.
ASYMPTOTE_FLOOR = 1e-5
# A start at a limit has them this far out, so that they stay there while the curve settles.
SATURATED_LEVEL = 12.0
# A restart's other components are shrunk to this norm: nearer to 0 or 1 their gradient vanishes.
TEMPERED_NORM = 5.0

# ---- The first starts ----

# The change in a logistic predictor across a curve's width: it rises from 0.12 to 0.88.
LOGIT_RISE = 4.0
# A step's nearest rows are this far out on the logit scale, so it starts fully converged.
STEP_MARGIN = 60.0
# Gentle curves as (centre, width), in shares of the rows: five that tile the range, three wide.
GENTLE_CURVES = np.array(
    [
        *[(centre, 0.12) for centre in (0.05, 0.25, 0.5, 0.75, 0.95)],
        *[(centre, 0.4) for centre in (0.1, 0.5, 0.9)],
    ]
)
# Fewer do when a penalty smooths the likelihood, and along the extra directions.
FEW_GENTLE_CURVES = np.array([(0.2, 0.3), (0.5, 0.3), (0.8, 0.3)])
# One is enough with the asymptotes at 0 and 1, where the likelihood is concave.
ORDINARY_CURVE = np.array([(0.5, 0.8)])
# The mean rates on the two sides of a gentle curve understate its range. Each asymptote is
# moved outwards by this share of their difference in log odds.
GENTLE_WIDENING = 0.25
# Cuts are ranked by an approximate likelihood, so the runners-up are tried too.
BEST_CUTS = 3
# Chosen cuts are more than n / this rows apart; closer ones lead to the same maximum.
CUT_SPACING = 100
# The ladder's widths run geometrically from 2 rows to n / 16 rows, but to at least 6. That fills
# the gap between a step and the narrowest gentle curve.
LADDER_RUNGS, LADDER_NARROWEST, LADDER_DIVISOR, LADDER_LEAST_WIDEST = 3, 2, 16, 6
# Where steps are not tried: the rank of each steep curve's cut, and its width as a share of the
# rows. The widest curves overlap, so the third cut needs none.
STEEP_CUT_RANKS = np.array([0, 1, 2, 0, 1, 2, 0, 1])
STEEP_WIDTHS = np.repeat([0.007, 0.025, 0.1], [3, 3, 2])
# These curves are wider than steps, so their cuts are further apart: n / this rows.
STEEP_CUT_SPACING = 50
# Single columns tried as the direction of change, strongest trend first. Each costs 11 starts.
EXTRA_DIRECTIONS = 2

# ---- Restarts about the best maximum so far ----

# Cuts ranked at a fitted curve are more reliable than the first ones, so fewer are needed.
AROUND_CUTS = 2
# A simple model needs none if a smooth curve beats the best step by this much.
STEPS_OUT_OF_REACH = 6.0
# Up to this many components, and parameters of the first, cuts describe the model well.
SIMPLE_COMPONENTS, SIMPLE_FIRST_PARAMETERS = 3, 2
# With less gain than this over a flat curve, noise can make a higher maximum anywhere.
WEAK_SIGNAL = 8.0
# The ordinary regression is tried beside a step whose gain is between these. With less, the fit
# is flat whichever is reported; with more, the other starts are enough.
ORDINARY_GAINS = (3.0, 25.0)
# A model that is not simple has more ways to fit noise, and needs this many times the gain.
COMPLEX_SIGNAL_FACTOR = 5
# Curves in a sweep. A model that is not simple has more maxima to cover.
SWEEP_STARTS, COMPLEX_SWEEP_STARTS = 40, 80
# Their widths, as shares of the rows, cycle from steep to nearly linear.
SWEEP_WIDTHS = np.geomspace(0.02, 0.5, 5)
# Standard deviations of their random covariate effects, from mild to nearly a step. There are
# four against five widths, so that every pair occurs.
SWEEP_EFFECT_SDS = np.geomspace(0.5, 12.0, 4)
# The chance that a component gets such effects. Many maxima have large ones in only one.
SWEEP_EFFECT_CHANCE = 0.6
# A curve past the data: how far, in standard deviations, and its slope, which keeps it off them.
BEYOND_DISTANCE, BEYOND_SLOPE = 0.6, 8.0
# Up to this many groups with slopes of their own are each restarted alone. Of more groups, only
# those are whose slope is in doubt, and no more than this many.
RESTARTED_GROUPS = 4
# A group's nearly level starts: their slope, and their predictors near each end and midway.
LEVEL_SLOPE, LEVEL_HEIGHTS = 0.02, np.array([-3.0, 0.0, 3.0])
# Scattered starts. A penalty leaves fewer maxima.
SCATTERED_STARTS, PENALISED_SCATTERED_STARTS = 16, 6
# The standard deviation of their noise in the other components: enough to cross most of (0, 1).
SCATTER_SD = 2.0
# In the log slope and threshold it is less, so that the curve stays within the data.
SCATTER_BIOMARKER_SD = 0.5
# Noise about a step, a flat curve or a far threshold changes nothing, so the centre is first
# brought within these bounds: on the log slope, the threshold, and the linear form's norm.
SCATTER_LOG_SLOPES, SCATTER_THRESHOLDS, SCATTER_MAX_NORM = (-1.0, 3.0), (-3.0, 3.0), 20.0
# In the linear form the standard deviation is the norm / this, within bounds. That turns the
# direction by a similar angle at any slope.
SCATTER_NORM_DIVISOR, SCATTER_LINEAR_SDS = 3.0, (1.0, 7.0)
# Multiples of another component's coefficients that make it steep, and nearly a step.
SHARPEN_FACTORS = (4.0, 30.0)
# Where another component switches, in standard deviations: these cut off 0.1% to 5% of a normal
# covariate, which is a handful of rows.
TAIL_POSITIONS = (-3.0, -2.4, -1.6, 1.6, 2.4, 3.0)
# Its slope there: steep enough to set those rows apart, while they still have a gradient.
TAIL_SLOPE = 20.0
# Added to a norm, so that a direction of zero stays zero.
NORM_FLOOR = 1e-300
# Fixed seeds make a fit repeat exactly. The sweep's differs so as not to repeat the scatter.
LEVELS_SEED, SCATTER_SEED, SWEEP_SEED, SAMPLE_SEED = 0, 0, 1, 0

# ---- Giving up on runs that lag ----
# A run's "shortfall" is its distance below the best value so far. Its "gain" is the rise that
# the solver predicts for the next iteration.

# Fisher scoring is safer than Newton's method far from a maximum, so it goes first.
SCORING_ITERATIONS = 2
# A run is dropped when shortfall > GAIN_MULTIPLE gain + EARLY_SLACK / 2^iteration + SLACK.
# The gain covers only one bounded iteration, and says little during the first few.
GAIN_MULTIPLE, EARLY_SLACK, SLACK = 10.0, 24.0, 0.5
# A run with less gain than this has stalled. If it is nearly a step, and not the best, it would
# spend many more iterations for nothing.
STALLED_GAIN = 1e-3
# So would one whose shortfall is this many times its gain: on the way to a limit, the gain is
# half of what is left. It can only tie with the best.
TIE_MULTIPLE = 1.5
# The flat model is no rival this far behind, and its value is needed only roughly.
FLAT_OUT_OF_REACH = 10.0
# A run with less gain than the first number follows another that is ahead of it by under the
# second times that gain, and whose first component is within the third, in units of step length.
# At 0.3, about 1 fit in 1,500 loses a shallow smooth maximum beside a step.
TWIN_GAIN, TWIN_MULTIPLE, TWIN_DISTANCE = 0.2, 3.0, 0.1
# With this much gain over a constant rate, the asymptotes' order is beyond doubt.
STRONG_SIGNAL = 100.0
# The check for steps is costly, so it is made at this iteration and then at this interval.
FIRST_STALL_CHECK, STALL_CHECK_INTERVAL = 3, 2
# With a penalty on the slope and at most this many trials, every maximum is broad and has a
# start near it. Runs are then dropped early, and need less scoring.
EARLY_PRUNING_TRIALS, EARLY_PRUNING_SCORING_ITERATIONS = 2000, 1
# There, a run with less gain than this is close to its maximum, and the prediction is accurate.
SMALL_GAIN = 0.05
# The shortfall allowed, as multiples of a small and of a large gain. The first is under 1, so
# that runs that would only tie with the leader are dropped too.
SMALL_GAIN_MULTIPLE, LARGE_GAIN_MULTIPLE = 0.8, 1.5

# ---- Many rows ----

# The search runs on a sample of this many rows, which is enough to place a clear curve,
SAMPLE_ROWS = 4000
# and on this many when the slope is left in doubt.
LARGE_SAMPLE_ROWS = 48_000
# A sample saves time only if there are over this many times as many rows.
WORTH_SAMPLING = 1.5
# Beyond this many rows, maxima are first refined on n / MIDDLE_SAMPLE_DIVISOR rows (at least a
# large sample), which saves iterations on all of them.
MIDDLE_SAMPLE_FROM, MIDDLE_SAMPLE_DIVISOR = 4 * LARGE_SAMPLE_ROWS, 25
# A sample may rank maxima wrongly, so up to this many go on, if within this much of its best.
CARRIED_MAXIMA, CARRIED_WITHIN = 3, 3.0
# More go on when the slope is in doubt.
DOUBTFUL_CARRIED_MAXIMA, DOUBTFUL_CARRIED_WITHIN = 4, 4.0
# Scales the sample's penalty on the linear form's first component to almost nothing: with a
# skewed covariate, the true coefficients can be in the thousands.
SAMPLE_LINEAR_PENALTY = 1e-12
# A simple random sample has too few rows of an outcome that is rarer than this,
RARE_OUTCOME = 0.1
# so they are drawn apart, up to this share of the sample's size.
RARE_SAMPLE_SHARE = 0.25

# A step at the first or last dose. With less information about its log slope than this, a curve
# may be such a step.
EDGE_SLOPE_INFORMATION = 1e-2
# Log-likelihoods, and predictors, that differ by less than this are the same.
EDGE_TIE = 1e-5
# Moved into the gap it starts this many times steeper, with the other components' coordinates
# within this distance of 0.
EDGE_STEEPENING, EDGE_LEVEL = 8.0, 3.0

# ---- Bins in place of a sample ----

# A sample whose best step gains less than this over a constant rate cannot place the curve.
CLEAR_SAMPLE_GAIN = 40.0
# The bins are finest beside this many of the best steps, which are over n / this rows apart.
BINNED_CUTS, BINNED_SPACING = 4, 100
# A bin's size there is this share of its distance from the step.
BIN_GROWTH = 0.35
# Elsewhere there are this many bins of equal size, cut again into this many of equal length.
EVEN_BINS, EQUAL_LENGTH_BINS = 96, 32
# The search's bins, and those that check its maxima, are these many times as fine as that. Coarse
# ones can smooth away a shallow maximum in noise, so they serve only beyond so many rows.
FINENESS, COARSE_FINENESS, COARSE_BINS_FROM = (8, 32), (1, 8), 72_000
# Where a step leads on the bins, a further sweep has this many curves, and narrower ones.
FINE_SWEEP_STARTS, FINE_SWEEP_WIDTHS = 240, np.geomspace(0.004, 0.25, 7)
# Which curves, and which steps, go on to those and then to all rows: how near to the best of their
# kind, and how many. A steep curve on coarse bins may be a step on the rows, or nothing at all.
BINNED_CARRIED = ((2.0, 6), (0.02, 2))

# ---- Many parameters ----

# An iteration's time grows with the cube of the parameters, and its memory with their square.
# Beyond this many, the starts of a round fall with that cube, from the second number to the third.
LARGE_MODEL, MOST_STARTS, FEWEST_STARTS = 100, 60, 3
