"""Loads what earlier releases wrote, and does nothing else.

A pickle names each class by its module. An `Optimizer` of a release up to 0.3 holds many of nrsa's classes,
and a `Result` holds a few. The import finder here supplies the modules that are gone, and takes each of their
names from its present place, or from stand_ins.py.
"""

import sys
from functools import partial
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType

# Each module that is gone, and the one that now has its names. Add a line here when such a module moves.
MOVED = {
    "functions.arguments": "simulator.placeholders",
    "functions.fits": "simulator.reader",
    "functions.function": "simulator.function",
    "functions.outputs": "simulator.outputs",
    "functions.reader": "simulator.reader",
    "optimizers.archive": "algorithms.archive",
    "optimizers.asa": "algorithms.asa",
    "optimizers.driving.searcher": "algorithms.drivers.searcher",
    "optimizers.driving.standings": "compat.stand_ins",
    "optimizers.driving.trial": "compat.stand_ins",
    "optimizers.libraries.portable": "compat.stand_ins",
    "optimizers.libraries.tpe": "algorithms.libraries.tpe",
    "optimizers.model": "algorithms.bayes.nrsa_model",
    "optimizers.model.cube": "compat.stand_ins",
    "optimizers.model.goals.equality": "algorithms.bayes.goals.equality",
    "optimizers.model.goals.fit": "algorithms.bayes.goals.least_squares",
    "optimizers.model.goals.front": "algorithms.bayes.goals.multi_objective",
    "optimizers.model.goals.noise": "algorithms.bayes.goals.noise",
    "optimizers.model.memory": "algorithms.bayes.training_data",
    "optimizers.model.region": "algorithms.bayes.trust_region",
    "optimizers.model.ruled": "surrogates.constrained_sampling",
    "optimizers.model.search": "algorithms.bayes.nrsa_model",
    "optimizers.model.wide": "algorithms.bayes.acquisition",
    "optimizers.neighbours": "algorithms.compiled.neighbours",
    "optimizers.nrsa": "algorithms.nrsa",
    "optimizers.outcome": "algorithms.drivers.outcome",
    "optimizers.plus": "algorithms.plus.nrsa_plus",
    "optimizers.plus.elite": "algorithms.plus.nrsa_plus",
    "optimizers.plus.gaussian": "algorithms.plus.covariance",
    "optimizers.plus.model": "algorithms.plus.strategy",
    "optimizers.plus.strategy": "algorithms.plus.strategy",
    "optimizers.random_search": "algorithms.baselines.random_search",
    "optimizers.registry": "algorithms.registry",
    "optimizers.sa": "algorithms.sa",
    "optimizers.search": "algorithms.drivers.stepwise",
    "optimizers.steps": "algorithms.compiled.steps",
    "optimizers.visits": "algorithms.compiled.non_revisiting",
    "optimizers.walk": "algorithms.baselines.walk",
    "problems.observation": "problems.values",
    "problems.round_values": "problems.variables",
}
_RENAMED = {
    "Archive": "BspTree",
    "Behind": "NonRevisiting",
    "Gaussian": "SearchDistribution",
    "Memory": "TrainingData",
    "Model": "QuadraticModel",
    "OutputRule": "OutputSpec",
    "Plus": "NrsaPlus",
    "Recipe": "SearchSpec",
    "Region": "TrustRegion",
    "RuledCube": "ConstrainedCube",
    "Settings": "Hyperparameters",
    "Written": "WrittenValue",
    "_Memo": "AskMemo",
}
_GONE_PACKAGES = (
    "functions",
    "optimizers",
    "optimizers.driving",
    "optimizers.libraries",
    "optimizers.model.goals",
)
_PREFIX = "nrsa_cli."

old_names: dict[int, tuple[str, str]] = {}  # the module and the name under which each class was asked for


def _present_class(module: str, name: str) -> object:
    present = MOVED.get(module.removeprefix(_PREFIX))
    if present is None or name.startswith("__"):
        raise AttributeError(name)
    found = getattr(import_module(_PREFIX + present), _RENAMED.get(name, name))
    old_names[id(found)] = module, name
    return found


class _Finder:
    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        is_gone = name.startswith(_PREFIX) and name.removeprefix(_PREFIX) in (*MOVED, *_GONE_PACKAGES)
        return ModuleSpec(name, self, is_package=True) if is_gone else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__getattr__"] = partial(_present_class, module.__name__)


def install() -> None:
    # It comes first, since a checkout may still have an old folder with nothing but cached bytecode.
    sys.meta_path.insert(0, _Finder())  # type: ignore[arg-type]
