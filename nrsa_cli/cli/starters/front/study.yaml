# A trade-off: how much stiffness does each further kilogram buy?
#   nrsa run study.yaml                              searches; run it again to resume
#   nrsa report results/study --output study.html    shows the front

function:
  python: model.py:beam
  variables:
    width: {low: 10, high: 60, step: 1}
    height: {low: 20, high: 150}
    material: [steel, aluminium, titanium]
  resolution: 0.1%                 # how finely a real variable is worth setting
  objectives: {mass: min, deflection: min}   # two to four outputs
  constraints:
    stress: {max: 150}
    mass: {max: 20}                # a limit on an objective says which part of the front is wanted

algorithm: nrsa-model
budget: 60                         # the most calls
