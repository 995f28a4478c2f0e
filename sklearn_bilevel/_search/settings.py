"""All the settings of the search. A share means a share of the validation loss."""

# The scan's ratios between neighbouring values of λ1, and of the ridge.
SPARSE_STEP = 3.0
RIDGE_STEP = 10.0
# Between the best lasso and the best ridge regression, it tries these odds of the second.
MIXES = 1 / 64, 1 / 16, 1 / 4, 1.0, 4.0
# The scan solves to this tolerance. The error in its losses is about a tenth of that.
SCAN_TOLERANCE = 2e-3
# A fall in the training objective below this share can change no validation loss by much.
NEGLIGIBLE = 1e-3
# A loss this share above the best is far off. So is an uncertified end that is this much lower.
FAR = 0.1
# Losses this close are a tie, which the earlier one wins whatever the rounding.
TIE = 1e-9

# Finer samples look for a gain of at least this share.
FINE_GAIN = 3e-4
# They cut a step of the scan to no less than these shares: of λ1, and of the ridge or where the
# loss jumps. No halving ever closes in on a jump.
FINEST_CUT = 1 / 64
COARSEST_CUT = 1 / 8

# Below p = 1 the loss jumps by about this share wherever a feature enters one split, and Newton's
# method gains as much again on the ridge weights. Starts that differ by less cannot be ranked.
JUMP = 0.04
# A model with half the features may lose as much as JUMP, but at most this share of what the best
# model gains over the empty one.
PRICE_OF_HALF = 0.03
# A concave penalty's minimisers are reached from the scan's solutions at these mixes too.
REWEIGHTED_MIXES = MIXES[1], MIXES[3]
# At most so many starts are run, until one ends as low as the others promise.
MAX_STARTS = 5

# These are the first smoothing zone, as a share of the size at which a feature enters, and the
# factor on μ, at p = 1 and below it. A wider zone would hide the basin that the scan has found.
SCHEDULE_AT_ONE = 0.1, 0.25
SCHEDULE_BELOW_ONE = 0.01, 0.03
# Without a scan, the factor on μ is the paper's β1.
PAPER_DECAY = 0.8

# The automatic box of each weight reaches this multiple of its value for the strongest column.
CEILING = 1e8
# λ1 falls to this share of its value for the weakest column, which leaves only a fit's last
# digits. Other losses than least squares can flatten out, so that λ1 alone bounds the solution.
QUADRATIC_FLOOR = 1e-12
SPARSE_FLOOR = 1e-9
# With more features than rows, the ridge keeps a slope of this share of a column's product with
# the validation residual. With less, rounding would decide which features enter.
RIDGE_FLOOR = 1e-7

# A refit is far worse than a split's solution if it exceeds that solution's value by this share:
# of the value itself, or of its gain over the empty model if that is less.
FAR_WORSE = 0.1
