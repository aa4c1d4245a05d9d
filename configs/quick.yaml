# A first try that finishes in seconds. Copy it to start an experiment of your own.

function: [sphere, rastrigin, ackley]  # names or numbers; `nrsa list` shows them all
dimension: 10                          # one value or a list
algorithm: [nrsa, asa]
trials: 10                             # independent runs of each combination
budget: 5000                           # the most objective calls in one trial
seed: 0
params: {d: 100, c: 3}                 # each goes to the algorithms that have it

# To vary a parameter, list its values:
# sweep: {d: [60, 80, 100]}
