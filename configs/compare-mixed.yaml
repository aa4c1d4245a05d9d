# Few calls, with integer variables: nrsa-model and four others on COCO's suite. Needs the extra `peers`.
# Four of five variables are integers, and none is categorical.
algorithm: [nrsa-model, cobyqa, lq-cma-es, tpe, nrsa-plus]
budget_per_dimension: [10, 30]
function: [bbob-mixint-1, bbob-mixint-2, bbob-mixint-3, bbob-mixint-4, bbob-mixint-5, bbob-mixint-6,
  bbob-mixint-7, bbob-mixint-8, bbob-mixint-9, bbob-mixint-10, bbob-mixint-11, bbob-mixint-12,
  bbob-mixint-13, bbob-mixint-14, bbob-mixint-15, bbob-mixint-16, bbob-mixint-17, bbob-mixint-18,
  bbob-mixint-19, bbob-mixint-20, bbob-mixint-21, bbob-mixint-22, bbob-mixint-23, bbob-mixint-24]
dimension: 5
instance: [1, 2]
