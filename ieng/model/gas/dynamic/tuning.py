"""The tuned numbers of the dynamic gas model, marked as in `model/tuning.py`."""

# Margins are shares of what a limit allows.
SAFETY = 0.01  # answer: kept free, as the replay resolves the blend more finely than the model
TOLERANCE = 0.0015  # answer: between the margin that a solve relied on and the true one
HELD = 0.004  # answer: a limit passed by less still holds, within the safety
LEAST_ROOM = 0.005  # answer: what a limit is taken to allow if it is just met without trade
DOUBT = 0.03  # answer: of its delay; a front may be this early or late
BLURS = 3.5  # answer: and so many standard deviations of the replay's blur
COASTING = 0.25  # answer: of the horizon; a front that is due later cannot come within it
LEAST_TRACE = 1e-5  # answer: a smaller part of the gas at an injection is not followed back
LEAST_ARRIVAL = 1e-12  # answer: of a pipe's content; less is rounding, and leads round in circles
REACH = 0.01  # answer: of what a decision may be; after a smaller move the rows still hold
# answer: kept free on top, each time the replay refutes a trade. The first covers what buoyancy in
# sloping loops was seen to cause.
RETREATS = (0.015, 0.03, 0.06)

FLOW_TOLERANCE = 1e-3  # answer: the last Newton step in a flow, of the throughput
PRESSURE_TOLERANCE = 1e-5  # answer: likewise, of the highest gate's squared pressure
SETTLED = 0.01  # answer: of the largest flow; after a smaller change the blend is not solved anew
TURNS = 40  # answer: the most that blend and flow take in one sub-step
ITERATIONS = 100  # speed: before a state counts as not found
CONTRACTION = 0.2  # speed: an iteration that gains less than this gets new derivatives
STALE = 0.05  # speed: so does one whose flows have moved by this share of the throughput

RESIDENCES = 2.0  # speed: rows reach back so many times as long as gas stays in the pipes
MOST_LAGS = 16  # speed: but no more steps than this; what is older counts as given
BLEND_PLACES = 4  # speed: rows for each injection and step
KEPT_PLACES = 2  # speed: further rows, for those that a long repair has found broken
PATIENCE = 4  # speed: rounds before it keeps any
KEPT = 8  # speed: linearisations that are remembered
