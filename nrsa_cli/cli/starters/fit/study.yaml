# The parameters with which a model matches measurements. Those in measured.csv are made up.
#   nrsa run study.yaml                              searches; run it again to resume
#   nrsa report results/study --output study.html    shows the best curve, and each parameter's error

function:
  python: model.py:cooling_cup
  variables:
    start: {low: 50, high: 100}
    room: {low: 10, high: 30}
    rate: {low: 0.005, high: 0.5, log: true}
  fit:
    data: measured.csv
    match: {temperature: celsius}  # the output, and the data's column that it is to match
    along: {time: minutes}         # the output is interpolated at the data's values of this
    sigma: 0.3                     # the error of one measurement; a column's name fits here too

algorithm: nrsa-model
budget: 30                         # the most calls
