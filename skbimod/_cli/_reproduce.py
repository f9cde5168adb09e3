"""``skbimod reproduce``."""

import pkgutil
from argparse import Namespace
from typing import Any

from joblib import cpu_count

from .. import Evaluation, PairedTrials, studies
from .._report import Chapter, describe, results_folder, write_results
from ._flags import STUDIES
from ._messages import flag, in_flags
from ._options import given, running
from ._output import print_chapter
from ._study_data import decoded_part, read_trials, uses_stand_ins

# The flags that belong to one study: that study, and the argument of its run().
_OWN_OPTIONS = {
    "repeats": ("chiarelli2018", "n_repeats"),
    "search": ("cooney2022", "search"),
    "strict_by": ("ghonchi2020", "strict_by"),
    "max_frames": ("ghonchi2020", "max_frames"),
}


def _as_parameter(value: Any) -> Any:
    """Turn lists into tuples, and a name such as torch.optim.SGD into that class."""
    if isinstance(value, list):
        return tuple(map(_as_parameter, value))
    if not (isinstance(value, str) and value.startswith("torch.")):
        return value
    try:
        return pkgutil.resolve_name(value)
    except (AttributeError, ImportError, ValueError) as error:
        raise ValueError(f"--param names {value!r}, which torch does not have.") from error


def _params(arguments: Namespace, name: str) -> dict[str, Any]:
    """Return the --param values for one study. With ``all``, each takes those of its pipeline."""
    params = {key: _as_parameter(value) for key, value in arguments.param}
    if arguments.study != "all" or not params:
        return params
    known = getattr(studies, name).pipeline().get_params()
    # A network also takes the arguments of its parts, such as net__optimizer__momentum.
    parts = ("net__optimizer__", "net__criterion__")
    return {key: value for key, value in params.items() if key in known or key.startswith(parts)}


def _options(arguments: Namespace, name: str) -> dict[str, Any]:
    """Collect the arguments of one study's run()."""
    options: dict[str, Any] = {"quick": arguments.quick, "random_state": arguments.seed}
    if arguments.protocol:
        options["protocols"] = [arguments.protocol]
    if params := _params(arguments, name):
        options["params"] = params
    for option, value in given(arguments, *_OWN_OPTIONS).items():
        owner, parameter = _OWN_OPTIONS[option]
        if owner == name:
            options[parameter] = value
    return options | given(arguments, "device")


def _check_flags(arguments: Namespace, names: list[str]) -> None:
    for option in given(arguments, *_OWN_OPTIONS):
        if (owner := _OWN_OPTIONS[option][0]) not in names:
            raise ValueError(f"{flag(option)} is an option of {owner} only.")
    taken = {key for name in names for key in _params(arguments, name)}
    if unused := [key for key, _ in arguments.param if key not in taken]:
        raise ValueError(
            f"No study's main pipeline has the parameter {unused[0]!r}. Name one study instead of "
            "'all' to see similar names, or to change one of its other pipelines."
        )


def _print_estimate(name: str, result: Evaluation, X: PairedTrials, stand_ins: bool) -> None:
    shown = result.tables["estimate"][["protocol", "stage", "fits", "time_on_one_worker"]]
    shown = shown.rename(columns=lambda column: column.replace("_", " ").capitalize())
    print(f"\n{name}, dry run\n\n{shown.to_string(index=False)}\n")
    print("\n".join(map(in_flags, result.notes)))
    if stand_ins:
        size = len(X) * sum(signals[:1].data.nbytes for signals in X.signals.values())
        print(f"The simulated trials of all subjects take another {size / 1e9:.1f} GB.")


def _reproduce(name: str, arguments: Namespace, how: dict[str, Any]) -> Chapter | None:
    """Run one study and return its chapter of the report; a dry run has none."""
    study, options = getattr(studies, name), _options(arguments, name)
    X, y = read_trials(arguments, study)
    result = study.run(X, y, dry_run=arguments.dry_run, **options, **how)
    if arguments.dry_run:
        _print_estimate(name, result, X, uses_stand_ins(arguments))
        return None
    parameters = {"data": arguments.data or "simulated", **options}
    parameters["pipeline, before the changes in the notes"] = study.pipeline()
    part, X, y = decoded_part(result, X, y)
    figures = {"The study's figures": lambda: study.figures(part, X)}
    chapter = describe(
        name, part, X, y, parameters, figures, changed=options.get("params"), reword=in_flags
    )
    chapter.result, chapter.log = result.assign(study=name), chapter.log.assign(study=name)
    return chapter


def run(arguments: Namespace) -> None:
    """Run one study or all four, and write one report."""
    names = list(STUDIES) if arguments.study == "all" else [arguments.study]
    _check_flags(arguments, names)
    chapters: list[Chapter] = []
    failures: dict[str, list[str]] = {}  # the studies that each cause stopped
    with running(arguments, n_jobs=min(4, cpu_count())) as how:
        for name in names:
            try:
                if chapter := _reproduce(name, arguments, how):
                    chapters.append(chapter)
            except ValueError as error:  # the data may suit the other studies
                if arguments.traceback:
                    raise
                failures.setdefault(str(error), []).append(name)
    if chapters:
        with results_folder(arguments.out) as folder:
            write_results(folder, f"skbimod reproduce {arguments.study}", chapters)
        for chapter in chapters:
            print_chapter(chapter)
        print(f"\nWrote {arguments.out / 'report.html'}, with the scores beside it.")
    if failures:
        raise ValueError(
            "\n".join(f"{', '.join(who)} did not run. {why}" for why, who in failures.items())
        )
