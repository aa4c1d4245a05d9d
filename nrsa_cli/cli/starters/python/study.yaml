# The lightest beam that carries its load.
#   nrsa run study.yaml --dry-run    shows how this file is understood
#   nrsa try study.yaml              makes one call, and shows it
#   nrsa run study.yaml              searches; run it again to resume, which pays for no call twice
#   nrsa report results/study        shows the best design, also during the run

function:
  python: model.py:beam            # a file beside this one, and a function in it
  variables:
    width: {low: 10, high: 60, step: 1}      # a range in steps
    height: {low: 20, high: 150}             # a real range; 'log: true' and 'type: int' fit here too
    material: [steel, aluminium, titanium]   # choices
  resolution: 0.1%                 # how finely a real variable is worth setting: here, to 0.1 mm
  objective: mass                  # the output to minimise; add 'maximize: true' for the opposite
  constraints:
    stress: {max: 150}
    deflection: {max: 5}
  # timeout: 10m                   # a call that takes longer has failed
  # warm_start: true               # after a change of bounds or limits, begin from all that was paid for
  # known: measured.csv            # results from elsewhere

algorithm: nrsa-model              # for tens or hundreds of calls; 'nrsa list' shows the others
budget: 60                         # the most calls
# parallel: 4                      # calls in flight at once
# time_limit: 2h
