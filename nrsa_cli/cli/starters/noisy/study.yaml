# A model that gives another value each time: the design that is best on average.
#   nrsa try study.yaml --repeat 10                  shows the spread at one point
#   nrsa run study.yaml                              searches; run it again to resume
#   nrsa report results/study --output study.html    shows the estimate, with its error

function:
  python: model.py:checkout
  variables:
    desks: {low: 1, high: 6, type: int}
    speed: {low: 0.5, high: 3}
  resolution: 0.1%                 # how finely a real variable is worth setting
  rules: [desks * speed > 2.5]     # known without a call: slower desks could not keep up
  noisy: true                      # each call gets a new 'seed'

algorithm: nrsa-model
budget: 80                         # the most calls
