"""Builds the searcher that a recipe describes."""

from importlib import import_module

from nrsa_cli.optimizers.driving.searcher import Recipe, Searcher, Values
from nrsa_cli.optimizers.registry import LOOP, STEPS


def build_searcher(recipe: Recipe, start: Values | None) -> Searcher:
    if recipe.algorithm.form == STEPS:
        from nrsa_cli.optimizers.search import StepSearcher

        return StepSearcher.new(recipe, start)
    module = import_module(f"nrsa_cli.optimizers.{recipe.algorithm.module}")
    if recipe.algorithm.form == LOOP:
        from nrsa_cli.optimizers.libraries.adapter import LoopSearcher

        return LoopSearcher(module.solve, recipe, start)
    return module.new_searcher(recipe)
