"""Applies --only, --control and --alpha to the experiments of a report."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from nrsa_cli.algorithms.registry import ALGORITHMS
from nrsa_cli.errors import InputError, unknown
from nrsa_cli.experiment.analysis.results import Results
from nrsa_cli.experiment.analysis.statistics import ALPHA


@dataclass(frozen=True)
class Choice:
    only: Sequence[str] = ()  # as typed, so each may hold several labels
    control: str | None = None
    alpha: float | None = None

    def applied_to(self, experiments: list[Results]) -> list[Results]:
        """Returns the experiments that have a chosen algorithm, narrowed and with their style set."""
        if self == Choice():
            return experiments
        labels = list(dict.fromkeys(label for results in experiments for label in results.algorithms))
        only = list(dict.fromkeys(label for text in self.only for label in _labels_in(text, labels)))
        control = None if self.control is None else _label(self.control, labels, "--control")
        if only:
            if control and control not in only:
                raise InputError(f"--control: '{control}' is not shown. Add it to --only.")
            experiments = [
                results.narrowed(only) for results in experiments if set(only) & set(results.algorithms)
            ]
        alpha = self.alpha or ALPHA
        return [replace(one, style=replace(one.style, control=control, alpha=alpha)) for one in experiments]


def _found(text: str, labels: list[str]) -> str | None:
    """Finds a label as it is written, or else in any letter case or by the title that a report gives it."""
    text = text.strip()
    titles = {ALGORITHMS[label].title.lower(): label for label in labels if label in ALGORITHMS}
    return text if text in labels else (titles | {label.lower(): label for label in labels}).get(text.lower())


def _label(text: str, labels: list[str], flag: str) -> str:
    if (label := _found(text, labels)) is None:
        raise InputError(f"{flag}: {unknown('algorithm', text.strip(), labels)}")
    return label


def _labels_in(text: str, labels: list[str]) -> list[str]:
    """Splits a list at its commas, except for those within a label, as in 'DE (F=0.5, CR=0.9)'."""
    pieces, found = text.strip(" ,").split(","), []
    while pieces:
        lengths = (count for count in range(len(pieces), 0, -1) if _found(",".join(pieces[:count]), labels))
        count = next(lengths, 1)
        found.append(_label(",".join(pieces[:count]), labels, "--only"))
        del pieces[:count]
    return found
