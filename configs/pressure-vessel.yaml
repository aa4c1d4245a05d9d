# A worked example: the design of a pressure vessel, as a Python function.
function:
  name: vessel
  python: pressure_vessel.py:cost
  deterministic: true  # so trials and algorithms share their values
  variables:
    shell: {low: 0.0625, high: 6.1875, step: 0.0625}  # plates come in sixteenths of an inch
    head: {low: 0.0625, high: 6.1875, step: 0.0625}
    radius: {low: 10, high: 200, step: 0.01}
    length: {low: 10, high: 200, step: 0.01}
algorithm: nrsa-plus
budget: 10000
