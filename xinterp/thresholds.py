"""Every tuned number that decides a map or a warning, each with its reason.

Sizes that only set speed or memory stand beside the code that they tune, and so do the limits past
which input is refused.
"""

# Matching a raster's steps to the samples'

ROUNDING_OF_A_TIME = 1.0
"""Seconds. Files keep times as days with decimals, and five of those are good to half a second."""

ROUNDING_OF_A_STEP = 0.01
"""Of the shortest step. Labels farther apart than this are different steps, however near."""


# Screening the samples

ALWAYS_SCREENED_UP_TO = 300
"""Samples. Comparing so many with their neighbours takes about a millisecond."""

STRAY_SHARE = 0.1
"""Of the samples. More than this far from the rest are a second site, not a mistake."""

STRAY_GAP = 5
"""Times as far out as any other sample. A lost digit or sign gives more, a remote site less."""

CODE_ISOLATION = 0.25
"""Of a code such as -99, within which no other value may lie. Whole numbers hit -99 so by chance
in fewer than 1 of 100 data sets, however they are spread, and the longer codes far more rarely."""

NEAR_DUPLICATES = (0.5, 100), (0.1, 1_000), (0, 20_000)
"""A share of the samples, and how many times closer to each other than to the rest they must be.
The fewer such samples, the closer: crossing tracks make some by chance."""

EXTREME_FENCE = 4
"""Interquartile ranges beyond a quartile, from where a search for outliers is worth its time."""

OUTLIER_MARGIN = 1.5
"""Standard deviations beyond sqrt(2 log n), past which none of n normal values is expected."""

FLOOR_SHARE = 0.2
"""Of the samples. If more hold the least value, it is a floor such as no rain, and is set aside."""

TAIL_GAP = 6
"""Times the mean excess of the ten next logarithms. A power law's top gets there once in 100."""


# What a fit sets aside. The map still uses every sample.

SET_ASIDE = 0.02
"""The largest share of the samples that may be strays or spikes."""

REPEAT_WIDTH, REPEAT_ISOLATION = 1e-3, 100
"""Samples are repeats of one measurement within this share of an even spacing, if all others are so
many times farther. Their tiny lags would otherwise set the nugget."""

SPIKE, LOG_SPIKE, FEWEST_FOR_SPIKES = 2.5, 0.75, 20
"""A spike lies so many times the others' range beyond them, and so many on the log scale too, where
a skewed tail does not. Fewer samples do not show that range."""

SHOULDER, SHOULDER_NEIGHBORS = 0.3, 4
"""A wild value is the top of a peak, and no spike, if one of so many ordinary neighbours lies this
share of the way to it from the median. That is about the others' whole range, so seldom chance."""


# How much is solved exactly

WIDEST_REGION = 0.65
"""Radii of the globe from the samples' middle. A plane for more misstates distances by over 10%."""

USUAL_NEIGHBORS, NOISY_NUGGET = 32, 0.25
"""Farther samples than these weigh little. Kriging takes twice as many with a drift, or with so
large a share of nugget, as the near samples then screen the far ones less."""

USABLE_ERROR = 0.02
"""Standard deviations of the values. A solve that is off by more would show on a map."""

EXACT_UP_TO = 500
"""Samples. Up to here a factorisation takes milliseconds, so nothing is approximated."""

NEARBY = 20
"""Neighbours that give much the same leave-one-out errors as all the samples do."""

STAND_IN_SITES, STAND_IN_STEPS = 20_000, 24
"""Scores and checks use no more sites and steps than these, which give an error to about 1%."""

PATCHES, PATCH_SITES = 12, 800
"""Past that, patches stand for the survey: enough to meet its kinds of ground, each large enough
that few of its samples lie on its rim."""


# Holding out as a map does

MAP_CELLS = 2000
"""Cells that stand for a map. They give its error to about 2%."""

UNEVEN = 1.6
"""A cell's mean distance to a sample, over a sample's to the next. It is 1 for random samples, and
past this, leaving one out flatters a method."""

FEWEST_TO_VALIDATE = 30
"""Samples. With fewer, held-out errors are mostly luck, and a disc leaves too few behind."""


# The automatic choice

ERRORS_WORTH, MOST_WORTH = 0.15, 300.0
"""Beside the likelihood, held-out errors count as this share of the samples, and at most as so
many. They are noisy, and neighbours share their luck."""

MOST_HANDICAP = 22.0
"""In deviance, for a model that is less likely. No real field follows its model, so a likelihood
that is far ahead must still give way to errors that are clearly lower. These three were tuned on
the accuracy benchmark, whose mean error moves by under 0.5% for values near them."""

CONVINCING_LEAD = 3.0
"""Standard errors. Luck seldom gives a covariate's slope so many."""

TRANSFORM_PRICE = 2.0
"""In deviance: one parameter, as in the AIC. Without it, heads of 58 to 59 m would be logged."""

STOPPING_PRICE = 10.0
"""The same for a model that stops at the ends of a covariate's range. The samples cannot show that
loss, and luck alone must not keep temperature from falling up a hill."""

SCORE_PIECES = 8
"""In the table of a covariate's normal scores. More would follow the luck of single samples."""

TAME = 0.5
"""Ranges of the data. A candidate whose map strays further within their bounding box is refused."""

WILD = 1.0
"""The same for a variogram that the user gave or named, before its nugget is raised."""

SAFE_NUGGET, SMALL_NUGGET = 0.01, 1e-3
"""With the first share of nugget no model swings wildly. A fit may add the second to tame one."""

FEWEST_FOR_OWN_FIT = 10
"""Samples in a step, besides the drift's terms. With fewer, the pooled variogram is the better."""

OFTEN_ZERO, FEWEST_AMOUNTS = 0.05, 10
"""From this share of zeros they are part of the field. A variogram of the rest takes so many."""

ZEROS_MAY_COST, MOST_BIAS = 1.15, 0.4
"""A map that keeps the zeros is worth this factor on the error, and this share of the total."""

FAR_BETTER = 0.1
"""A share of the plain mean's loss that shows structure without a test, however few the samples."""


# Stripes

FEWEST_ON_LINES, ALIGNED = 50, 0.6
"""Samples lie on lines if the directions to their nearest neighbours, doubled, average to this
length. It is 1 on perfect lines, about 0.7 with tie lines, and under 0.4 for 50 random samples."""

STRIPE_RATIO, ALONG_LINES = 0.3, 15.0
"""A stripe is at most so wide for its length, and turned from the lines by at most so many degrees.
Geology is seldom so narrow, and surveys are flown across it."""

STRIPE_RATIOS = 0.1, 0.025
"""Those that a fit tries: for a sensor that drifts, and for a line that is off along its length."""

DRAWN_OUT, STRIPE_SHARE = 0.7, 0.03
"""Below this ratio, a structure along the lines shows on a hillshade, if it has so large a share
in how neighbouring lines differ."""


# Zeros

MOST_GAIN = 3.0
"""The most by which wet cells are raised to make up for dry ones. More would invent peaks."""

DRY_MAY_COST, DRY_IS_FREE = 1.1, 1.005
"""Factors on the expected error. A true dry area is worth the first. Where it would cost more, wet
and dry cannot be told apart, and only so much ground is zero as costs the second."""

NEARLY_AS_DRY = 0.9
"""Of the expected dry area. A map with less has no true dry area, and should not pay for one."""

BESIDE, LOST_DETECTIONS, HIGH_DETECTIONS = 0.15, 0.05, 0.8
"""A cell's centre is about so many of the samples' spacings from a sample in it. This share of the
detections, at the edge of the wet area, may lie in cells of zero, but none above this quantile."""


# Bounds

BOUND_DEPTH, BOUND_DEPTH_IN_RANGES = 8.0, 3.0
"""A bounded value lies within so many of the field's deviations of all others, or so many ranges of
the measured ones if that is more. This changes nothing unless bounds alone must give a mean."""

SETTLED, SETTLED_AMONG_MANY = 0.005, 0.02
"""Standard deviations. Made-up values have settled when no mean or deviation is off by the first.
Among many samples the second holds for their root mean square: neighbourhoods err by as much."""

REFITS, REFITS_UNTIL = 6, 0.5
"""The most turns between made-up values and the variogram, and the change in deviance that ends
them. The samples' luck moves that by about 1."""

BOUNDED_FIT_SITES, BOUNDED_FIT_STEPS = 4000, 8
"""Those turns use no more sites and steps than these, which give a variogram to a few percent."""

RAISED_LIMIT = 10
"""Times the usual limit. Half of so high a limit looks like a detection."""

FEWEST_TIED = 5
"""Samples. Fewer equal values at an end of the histogram may be rounding, and not a limit."""


# Classes

COMMON_CLASS, MOST_COMMON_CLASSES, CLASS_STEPS = 0.04, 8, 2
"""The variogram is fitted to the classes that have this share of the samples, to at most so many,
and at so many steps. With rarer ones it came out too noisy to fill the gaps of a real soil map."""


# Warnings

LOST_MEAN = 0.1
"""The share of the mean that a map may lose unannounced: about the error of a survey's total."""

BEYOND_DATA = 1 / 3
"""Ranges of the data by which a map may pass them unannounced. A peak between samples does less."""

OVERSTATED = 0.4
"""The share of a map that its mean may put above a level, beyond the share that is likely above."""

NEAR_ZERO, NEGATIVE_SHARE = 0.05, 0.005
"""Values that come within this share of the greatest to zero are bounded by it. So much of their
map may be negative unannounced."""

KEPT_TOTAL = 0.75
"""The share of the total that a map with zeros must keep."""

CLIFF_SHARE, CLIFF_TIMES = 0.1, 3
"""A cliff shows on a map if it is higher than this share of the values' standard deviation, and
than so many times the usual difference between neighbouring samples."""


# The local variance

FEWEST_FOR_ROUGHNESS = 10
"""Samples. With fewer, leave-one-out errors say nothing about where the ground is rough."""

ROUGHNESS_WORTHS = (4.0, 8.0, 16.0, 32.0, 128.0, 1e4)
"""How many samples a wider average may count for. The last means that errors are alike."""

ROUGHNESS_PRICE = 2.0
"""In deviance, for each step towards more detail: the price of one parameter, as in the AIC."""

LEAST_ROUGHNESS = 0.01
"""The least factor on a variance, so that a flat patch keeps a tenth of the standard error."""


# The likelihood
# Prices are in deviance. They and the prior were tuned on the accuracy benchmark's real data, and
# on seeds of its simulations that it does not report.

TERM_NEIGHBORS = 24
"""The earlier samples that one of Vecchia's terms is given. More barely change the likelihood."""

TERMS_HEARD = 300
"""Term `i` weighs this over `i`, and at most 1, so that every scale has the same say. Otherwise the
many short lags would outvote the long ones, which fill the gaps of a map."""

TERMS_TO_COMPARE, TERMS_TO_SEARCH = 4000, 600
"""Term `i` is drawn with a chance of this over `i`. A search asks often and needs only the place of
a peak. Fits are compared once, by the height of their peaks, which takes more terms."""

FAMILY_PRICES = {
    (("exponential", None),): 0.0,
    (("spherical", None),): 2.0,
    (("matern", 1.5),): 2.0,
    (("matern", 2.5),): 3.0,
    (("gaussian", None),): 5.0,
    (("matern", 1.5), ("exponential", None)): 9.0,
    (("matern", 2.5), ("exponential", None)): 10.0,
    (("matern", 1.5), ("matern", 1.5)): 10.0,
}
"""The families of the automatic fit, from rough to smooth. The smoother a model, the more harm it
does when it is wrong. The spherical likelihood has many peaks, of which one wins by luck."""

ANISOTROPY_PRICE = 4.0
"""For each structure that has a direction: two parameters, as in the AIC."""

STRUCTURE_PRICE = 6.0
"""For each pair of parameters, before a fit counts as better than noise: luck gains it 1 in 20."""

FEWEST_FOR_ANISOTROPY, FEWEST_FOR_NESTING = 30, 200
"""Samples. With fewer, a direction or a second structure that pays its price is mostly luck."""

HOPE = 4.0
"""A search is given up when this many times the gain that its next step promises would not do.
Far from a peak the promise falls short, since the likelihood is not a parabola there."""

HOPELESS = 4.0
"""A candidate so far behind is dropped. A closer one may win on more terms, or when held out."""

USUAL_RANGE, USUAL_NUGGET = 0.5, 0.135
"""The middle of the prior: the effective range over the sampled area's diagonal, and the nugget
over the partial sill. Without a prior, small samples often end at a limit and predict worse."""

RANGE_SPREAD, NUGGET_SPREAD, STRETCH_SPREAD, NESTED_SPREAD = 1.0, 1.5, 0.707, 3.33
"""The prior's deviations on the log scale, which a few dozen samples outweigh. The last is for the
range and the share of a short structure, which may be almost any."""

LONGEST_RANGE = 5.0
"""In diagonals. Within the sampled area, a longer range is the same model with a larger sill."""

LONGEST_SMOOTH_RANGE, VERY_MANY = 1.5, 20_000
"""A smooth model with a longer range has a vast sill, whose rounding swamps a solve of so many."""

LEAST_RATIO = 0.1
"""Of the minor range to the major. Below it, a map is streaks that run from single samples."""

RUNAWAY_RANGE_FROM, PLANE_SHARE = 2.0, 0.6
"""A fit is really a trend if its range is so many diagonals and a plane explains so much."""


# Holes, and the fit in depth and time

FEWEST_IN_A_HOLE, MOST_DRIFT = 2.9, 0.125
"""Linked samples are holes if these have so many on average, and one link spans at most this share
of the area. Scattered samples link up in twos, or if they are few, from one side to the other."""

SAME_HOLE = 1 / 3
"""Of the usual distance between holes. A piece that starts so near below another continues it."""

SUM_SPREAD = 2.0
"""The prior's deviation on the log scale, for each share and range of a sum. A few holes cannot
tell its structures apart, and each should then keep a share."""

LEAST_NUGGET_OF_A_SUM = 1e-7
"""Of the sill. Samples down a hole are so close that a smooth sum with less cannot be solved."""

TERM_PRICE = 2.0
"""In deviance, for each structure of a sum after the first. That is below the AIC's, since one that
is wrongly left out makes the intervals too narrow, and one too many only costs time."""

DIRECTION_PRICE = 12.0
"""In deviance. It is three times that on a plane, since two holes that happen to be alike say so
again at every level."""

FEWEST_TO_PRUNE = 10
"""Holes. Fewer cannot show that a structure is absent."""

TRACE_OF_NOISE = 3e-3
"""Of the values' standard deviation. The nugget that it leaves does not show on a map."""

PATCH_TOLERANCE, EXACT_BEFORE_PATCHES = 0.02, 1_000
"""The share by which the patches' error may exceed an exact solve's, and the sites up to which that
solve is made instead. Its variance then costs about ten times the patches'."""

STRETCH_TIE = 0.01
"""Of the squared error. The least vertical stretch within this of the best wins, since more would
blur the map between levels."""

FEWEST_HOLES = 3
"""With fewer, the range on the ground is the prior's and not the samples'."""

BLOCK_SAMPLES, BLOCK_HOLES = 160, 16
"""A block has about so many samples, in so many holes. That is a millisecond or two of work."""

BLOCK_COUNTS = {(0, 0): 8, (0, 0.5): 1, (0, 1): 2, (0.4, 0): 2, (0.4, 1): 1, (1, 0): 3, (1, 1): 1}
"""The blocks at each scale on the ground and along the other axes, from 0 for adjacent samples to 1
for the whole extent. Adjacent samples matter most to an estimate."""

BLOCKS_HEARD = 1200
"""The blocks count as at most so many samples, as Vecchia's terms do, so the same prices hold."""

LONGEST_DEPARTURE = 1.5
"""In diagonals: the longest effective range of departures from a background. A longer one would fit
the samples as well, but would carry their bias far across the map."""

MOST_HANDICAP_IN_DEPTH = 8.0
"""There the likelihood mostly compares samples within a hole, which a map has no need to do."""


# Secondary variables

MAPPED_TERMS, SECONDARY_TERMS = 600, 200
"""Term `i` of a variable is drawn with a chance of this over `i`, so that every scale has a say."""

SILL_PRIOR = 0.5
"""In samples. It draws each matrix towards one without correlation, and keeps it regular."""

SHARED_RANGE_SPREADS = 1.5, 0.5
"""The prior's deviation of the log of a shared range: on a plane, and in depth or time. There it
starts from the mapped variable's own fit, whose blocks tell such structures apart better."""

SECONDARY_PRICES = 10.0, 7.5
"""In deviance: what a sole secondary variable must gain, and one among others that help. Luck gives
so much once in a hundred and once in thirty."""

LEAST_HELP = 0.01
"""In deviance for each sample, which it must gain besides. That is half a percent of the error."""

SHARED_FAMILIES: dict[tuple[tuple[str, float | None], ...], float] = {
    (("matern", 1.5), ("exponential", None)): 3.0,
    (("matern", 1.5), ("matern", 1.5)): 5.0,
    (("matern", 2.5), ("matern", 2.5)): 8.0,
}
"""The smoother alternatives to two exponential structures, with their prices in deviance."""

SHORT_SPACINGS, SHORT_SHARE = 4.0, 0.25
"""The short structure starts at so many spacings of the samples, and at most this share of the long
one's range."""

AS_THEY_ARE_PRICE = 6.0
"""In deviance, for secondary values instead of their scores. A wild one would show on the map."""

CROSS_PARAMETERS = 3.0
"""About how many the fit spends on each secondary variable, by which its errors are too small."""

JOINT_TRANSFORM_PRICES = {None: 0.0, "sqrt": 2.0, "log": 2.0, "normal": 8.0}
"""In deviance. A table of normal scores follows the samples as several parameters would."""

MOST_JUDGED_JOINTLY = 1000
"""Samples. Each takes a system of its own, and so many give the error to about 2%."""

SILLS_MISMATCH = 100.0
"""A variable that varies so many times more or less than its sills say is on another scale."""


# Kriging with barriers

BARRED_SHAPE_PRICES = {1: 0.0, 2: 2.0, 4: 4.0, 8: 6.0}
"""The Matérn shapes that are fitted, each with its price in deviance, as in `FAMILY_PRICES`. The
last is within a few percent of the Gaussian model."""

BARRED_FIT_SITES, BARRED_FIT_PATCHES, BARRED_FIT_BODIES = 500, 10, 24
"""A fit takes so many samples, half of them in patches, from the bodies of water that have the
most. Each sample costs a solve for every range that is tried."""

NEARLY_ROUND = 0.85
"""A ratio of the axes above which a direction is not worth another lattice."""

FADING = 1.0, 2.0
"""Effective ranges from the nearest sample, between which the lattice's field fades into the mean.
Correlations there are under 5%."""

LEFT_AT_SHORES, SAMPLED_SHORE = 3.0, (1.5, 3.0)
"""The most by which noise is left penned in at a shore, and the samples' spacing in ranges over
which that ends. With these, 90% intervals cover about that at a wall and in a narrow channel."""

UNRESOLVED_SHARE, COARSE_EDGE = 0.3, 0.7
"""A lattice is too coarse if it adds this share of the noise to this share of the samples, and its
edges there are longer than the second share of their spacing."""
