"""nrsa-model as a sampler for Optuna."""

from nrsa_cli.algorithms.registry import require

require("optuna", "peers", "NrsaSampler")

from nrsa_cli.api.sampler import NrsaSampler  # noqa: E402

__all__ = ["NrsaSampler"]
