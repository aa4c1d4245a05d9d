# The paper's second application: an office's cooling schedule, for energy against comfort.
function:
  name: cooling
  python: applications.py:cooling
  variables:  # the thermostat's setpoint in °C, from that hour on
    from_0: &setpoint {low: 18, high: 30}
    from_3: *setpoint
    from_6: *setpoint
    from_9: *setpoint
    from_12: *setpoint
    from_15: *setpoint
    from_18: *setpoint
    from_21: *setpoint
  objective: cost  # for the whole trade-off, write objectives: {energy: min, discomfort: min}
algorithm: [nrsa, asa, nrsa-plus, nrsa-model]
params: {d: 100}  # one grid for all but asa, which has none
trials: 8
budget: 200
