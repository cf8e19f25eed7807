"""The tuned numbers of bargaining. Each affects its speed alone, or the answer too."""

# Answer: when the operators agree.
AGREEMENT_MW = 1e-3  # ADMM's primal residual
AGREEMENT_SHARES = (5e-4, 2e-3)  # of a device's rating: so it is for those from 0.5 to 2 MW
PAYMENT_PRECISION = 1e-7  # of the surplus

# Speed: ADMM's penalty (rho) on the quantities, in units of the price per MW of rating.
FIRST_PENALTY, LOWEST_PENALTY, HIGHEST_PENALTY = 0.1, 1e-3, 3e3
PENALTY_FACTOR = 3.0
ADAPTING_ROUNDS = 60  # after these a penalty only rises, and only where the offer swings
STALLED_RATIO = 0.5  # a residual has stalled if it keeps its sign and more than this of its size
SETTLED_RESIDUAL = 1e-5  # of the rating: below this a penalty is left alone

# Speed: ADMM on the payment, whose multiplier tends to 1 / surplus.
FIRST_MULTIPLIER = 2.0**-24  # a start that says nothing of either side's costs
MULTIPLIER_FACTOR = 2.0  # the most that it moves in one round
HOPELESS_MULTIPLIER = 100.0  # times that of the least surplus: there is none to share
MAX_PAYMENT_ROUNDS = 500
SECOND_LOOKS = 3  # speed: how often ADMM chooses taps and meters anew once it has converged

# Answer: on and off under ADMM. Probes are shares of the rating, just short of the bounds, at
# which a marginal cost would be ambiguous.
PROBES = (0.03, 0.15, 0.3, 0.5, 0.75, 0.97)  # of the power operator's cost, for the other side
OWN_PROBES = (0.03, 0.97)  # of that cost, for its own first choice
FIRST_FUEL = 0.1  # where the price of fuel is asked
PROBE_PENALTY = 100.0  # holds a probe within a hundredth of the rating of its target
SHORT_OF_GAS = 0.5  # prices: fuel that is so much dearer at full load has met a limit
WALL = 100.0  # times that excess, as the price of fuel beyond the limit
RELAXED_ROUNDS = 8  # before the first choice, which needs only rough quantities
ROUNDS_PER_CHOICE = 40  # after these, quantities that still differ are a reason to choose anew
CHOICES = 2  # how often the operators may choose, if the quantities agree each time
MOST_CHOICES = 4  # and how often if they do not
COMMITTING_SOLVES = 3  # of the robust loop; later ones keep the modes unless a limit breaks
