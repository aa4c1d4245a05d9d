# A worked example with constraints: the design of a pressure vessel, as a Python function.
function:
  name: vessel
  python: pressure_vessel.py:vessel
  deterministic: true  # so trials and algorithms share their values
  variables:
    shell: {low: 0.0625, high: 6.1875, step: 0.0625}  # plates come in sixteenths of an inch
    head: {low: 0.0625, high: 6.1875, step: 0.0625}
    radius: {low: 10, high: 200}
    length: {low: 10, high: 200}
  objective: cost
  constraints:
    volume: {min: 1_296_000}
    spare_shell: {min: 0}
    spare_head: {min: 0}
algorithm: nrsa-model
budget: 300
