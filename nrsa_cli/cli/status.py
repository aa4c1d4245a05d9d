"""An experiment's status, in words and as JSON."""

import math
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from nrsa_cli.common import vocabulary
from nrsa_cli.common.summaries import duration
from nrsa_cli.common.text import counted
from nrsa_cli.experiment.manifest import read_manifest
from nrsa_cli.problems.values import OK
from nrsa_cli.problems.variables import as_json
from nrsa_cli.study.answer.observations import Observations
from nrsa_cli.study.answer.wording import console_lines
from nrsa_cli.study.detached.keepers import status_in
from nrsa_cli.study.log.experiment_log import read_studies

_MOST_LISTED = 40


class ExperimentStatus:
    def __init__(self, folder: Path, warn: Callable[[str], None]) -> None:
        self._folder, manifest = folder, read_manifest(folder)
        self._status = status_in(folder, manifest.get("name", folder.name))
        self._failed = manifest.get("trials", {}).get("failed", 0)
        self._studies = read_studies(folder, manifest, warn)

    def lines(self) -> Iterator[str]:
        status = self._status
        is_unfinished = (self._folder / vocabulary.UNFINISHED).exists()
        yield f"{self._folder}: {status.in_words}"
        if status.is_running and not self._studies:
            yield f"It has finished {counted(status.trials_done or 0, 'trial')}."
        elif not status.is_running and self._failed:
            yield f"{counted(self._failed, 'trial')} failed. The next run tries again."
        elif not status.is_running:
            yield "The experiment is unfinished." if is_unfinished else "The experiment is finished."
        for call in status.in_flight[:_MOST_LISTED]:
            job = f" (job {call.job})" if call.job else ""
            job += f", watched from {call.host}" if call.host else ""
            yield f"  for {duration(call.seconds)}: {call.function} at {call.setting}{job}"
        if len(status.in_flight) > _MOST_LISTED:
            yield f"  and {len(status.in_flight) - _MOST_LISTED:,} more"
        for study in self._studies:
            yield from _of_study(study, is_unfinished)

    def as_json(self) -> dict[str, Any]:
        """Returns the status as JSON. `best` and `x` are those of the first function."""
        status, study = self._status, self._studies[0] if self._studies else None
        calls = [call for one in self._studies for call in one.results]
        answer = study.findings.answer if study and study.has_objective else None
        x = (
            dict(zip(study.function.space.names, map(as_json, answer.values), strict=True))
            if study and answer
            else None
        )
        return {
            "folder": str(self._folder),
            "running": status.is_running,
            "finished": len(calls),
            "failed": sum(call.evaluation.status != OK for call in calls),
            "in_flight": len(status.in_flight),
            "uncollected": status.uncollected,
            "best": answer.evaluation.value if answer and math.isfinite(answer.evaluation.value) else None,
            "feasible": answer.feasible if answer else None,
            "x": x,
            "seconds_left": status.seconds_left,
        }


def _of_study(study: Observations, is_unfinished: bool) -> Iterator[str]:
    failed = [call for call in study.results if call.evaluation.status != OK]
    yield (
        f"{study.function.name}: {counted(len(study.results), 'call')} finished, of "
        f"which {len(failed):,} failed."
    )
    if failed:
        yield f"  The latest failure is call {failed[-1].number:,}: {failed[-1].evaluation.reason:.200}"
    yield from console_lines(study, study.origin_of_answer if study.findings.answer else "", is_unfinished)
