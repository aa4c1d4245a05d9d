# The same pressure vessel, as a command that prints its outputs as JSON.
function:
  name: vessel
  command: [python3, pressure_vessel.py, "{shell}", "{head}", "{radius}", "{length}"]
  timeout: 60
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
