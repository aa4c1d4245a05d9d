# The same pressure vessel, as an external command.
function:
  name: vessel
  command: [python3, pressure_vessel.py, "{shell}", "{head}", "{radius}", "{length}"]
  timeout: 60
  deterministic: true  # so trials and algorithms share their values
  variables:
    shell: {low: 0.0625, high: 6.1875, step: 0.0625}  # plates come in sixteenths of an inch
    head: {low: 0.0625, high: 6.1875, step: 0.0625}
    radius: {low: 10, high: 200, step: 0.01}
    length: {low: 10, high: 200, step: 0.01}
algorithm: nrsa-plus
trials: 1
budget: 2000
