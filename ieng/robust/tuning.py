"""The tuned numbers of the robust loop. Each affects its speed alone, or the answer too.

Money is in cost scales: the cost of one step at the network's full power and the highest price.
"""

# Answer: when the loop may stop.
DEFAULT_GAP_PERCENT = 1.0  # of the surplus
DEFAULT_GAP_PERCENT_WITH_BUDGET = 5.0  # budgets make the last percent very costly to prove
SURE_GAIN_GAP, SURE_GAIN_ROUNDS = 0.05, 8  # will do in that round, unless a gap is stated
WIDEST_GAP = 0.1  # of the surplus: that tolerance never grows beyond this
TIGHT_GAP = 0.001  # of the surplus: aimed for while it comes cheaply
EASY_ROUNDS = 3  # after these, the aim eases to the stated gap over as many again
MASTER_SHARE = 0.6  # of the stated gap may lie between trades; the rest is left to the proof
PROOF_SHARES = (0.1, 1 - MASTER_SHARE)  # of it; the least fits into what the caution below leaves
MASTER_TOLERANCE = 1 / 3  # of what may lie between trades: how exactly ADMM solves the master
SURPLUS_CAUTION = 0.85  # of the master's surplus, which leaves out the gap and fixed costs
SURPLUS_WITHOUT_TRADE = 0.1  # cost scales: stands in for the surplus where there is no trade
SURPLUS_FLOOR = 0.01  # cost scales: a gap between trades is never sought of less than this
LEAST_SURPLUS = 1e-4  # cost scales: anything less cannot be told from the solver's noise
NOISE = 1e-5  # cost scales: the solver cannot tell smaller costs apart

# Answer: the master problem.
MAX_STATIC_PATTERNS = 36  # each is a copy of the network in the program of the static policy
STATIC_TOLERANCE = 0.1  # of the stated gap
COST_REACH = 2.0  # cost scales per step: no trade moves the cost of an outcome further

# Speed: the master problem.
MAX_SCENARIOS = 12  # beyond this, a new scenario takes the place of one that has long been idle
IDLE_ROUNDS = 3  # how long that is
IDLE_DUAL = 1e-4  # a scenario is idle while its share of the worst cost is below this

# Speed, where the upper bound follows: the local search.
MAX_SWEEPS = 6
MAX_WINDOW_DISPATCHES = 4
SGEN_STRESS = 1e3  # an sgen's budget goes to its strongest steps; the load only breaks ties
COST_DECIMALS = 4  # marginal costs are rounded, so that solver noise breaks no ties

# Answer: how close the upper bound comes. It is a bound whatever these are.
MAX_PATTERNS = 256  # each costs several solves of the horizon
WIDENED_PATTERNS = 24  # what is left of more than that, once budgets are lifted
MOST_HELD_CHOICES = 3  # of taps and meters, that are tried as one policy for the whole set
MAX_SPLITS = 5000
PACE_SPLITS = 200  # over which the pace of the bound is judged
EASY_SAMPLES = 24  # solves of the horizon spent on the tight gap, before the stated one will do
EASY_WORK = 20_000  # splits times cells, at two linked flows, that are spent on the tight gap

# Speed: the upper bound. Prices are in units of the highest price.
SPLITS_PER_VERTEX = 10  # how often the heaviest vertex of a part is evaluated
SPANNED_FLOWS = 3  # the five samples of a cell can enclose a volume among so many linked flows
EXTREME_PRICE = 3.0  # drives the linked flows to their limits
FIRM_PULL = 5.0  # holds them at given powers, unless a limit forbids it
WEAK_PULL = 0.02  # only breaks ties

# Answer: the policy LP.
SHORTFALL_PRICE = 100.0  # cost scales, for a linked flow that no known operating point can take
POWER_TOLERANCE = 1e-6  # of the network's power: less shortfall or overlap counts as none

# Answer: how hard the least gain is searched for.
MAX_GAIN_DISPATCHES = 8  # outcomes that are dispatched for one trade, beyond those it starts from
MAX_GAIN_SWEEPS = 2  # times that every block of steps is tried at its extremes
GAIN_TOLERANCE = 5e-4  # of the surplus: an outcome that promises less is not dispatched
GAIN_BLOCKS = 24  # a longer horizon is swept in so many blocks of steps
DEVIATION_DECIMALS = 6

# Answer: when the least gain counts as proven.
GAIN_PROOF_GAP = 0.002  # of the surplus
MAX_PROVEN_GROUPS = 4  # each doubles the corners that must be dispatched
GAIN_SLACK_SHARE = 0.03  # of what a wide bound lies below the least gain found; that much may stay
STRAY = 1e-4  # of the network's power, by which a flow may miss its schedule
PROOF_PATIENCE = 4  # dispatches in which the gap must halve, or the proof is given up
LEAST_FACET_TILT = 1e-4  # a steeper facet of a hull is one of its walls
