"""Chooses the "Next" lines that end a run: what to do, and the command for it where there is one."""

from migrate.cli import options, suggest
from migrate.model.decisions import Outcome
from migrate.reports.fixes import Fix, option_for
from migrate.reports.run_summary import RunSummary

Advice = tuple[str, str]  # a sentence, and a command or nothing


def next_steps(summary: RunSummary, given: options.Options) -> list[Advice]:
    """The step that frees the most held rows comes first, unless something that was begun has to be finished."""
    counts = summary.counts
    if summary.interrupted:
        return [("it was interrupted, so run the same command again. It goes on from here.", "")]
    if summary.input_changed:
        return [("a file changed during the run, so run the same command again to send what is new.", "")]
    if not summary.dry_run and (counts[Outcome.UNFINISHED] or counts[Outcome.FAILED]):
        return [("`migrate status` shows what is left and by when; `migrate retry` tries it again.", "")]
    fix = summary.best_fix() if "files" in given else None
    fixing = [fix_advice(fix, summary, "run")] if fix else []
    if summary.dry_run:
        return fixing + _after_dry_run(summary)
    return _after_live_run(summary, given) + fixing


def fix_advice(fix: Fix, summary: RunSummary, command_name: str) -> Advice:
    ready = summary.counts[Outcome.READY] * summary.dry_run + fix.frees
    cause = f"{fix.frees:,} {'is' if fix.frees == 1 else 'are'} held only for {', '.join(fix.codes)}."
    effect = f"{ready:,} would then be ready."
    if fix.creates_plans and fix.is_one_command:
        again = " ".join(["run this again", *(["with", *fix.options] if fix.options else [])])
        return f"{cause} Make what UniBee lacks, then {again}. {effect}", suggest.command(
            "plans", *fix.options, "--create"
        )
    advice = " ".join(dict.fromkeys(map(summary.advice_for, fix.codes)))
    if len(fix.codes) > 1 and all(map(option_for, fix.codes)) and "--default" not in advice:
        advice = f"Add {' '.join(fix.options)}, with the consequences given above."
    command = suggest.command(command_name, *fix.options, "--dry-run") if fix.is_one_command else ""
    return f"{cause} {advice} {effect}", command


def _after_dry_run(summary: RunSummary) -> list[Advice]:
    ready = summary.counts[Outcome.READY]
    if not ready:
        return []
    if not summary.target:
        advice = f"set UNIBEE_URL and UNIBEE_API_KEY, and make the plans for the {ready:,} ready."
        return [(advice, suggest.command("plans", "--create"))]
    if summary.limit is not None:
        return [("send this batch.", suggest.command("run", f"--limit {summary.limit}"))]
    if summary.counts[Outcome.UNCHANGED]:
        return [("send those that are ready.", suggest.command("run"))]
    return [("send a trial batch.", suggest.command("run", "--limit 3"))]


def _after_live_run(summary: RunSummary, given: options.Options) -> list[Advice]:
    counts = summary.counts
    if "files" in given and counts[Outcome.READY]:
        return [("check these with `migrate reconcile`, then send the rest.", suggest.command("run"))]
    rejects = " `migrate rejects rejects.csv` saves the held rows to fix." if counts[Outcome.HELD] else ""
    if counts[Outcome.IMPORTED] or counts[Outcome.UNCHANGED]:
        return [(f"`migrate reconcile`, then stop the old biller: until then both will bill.{rejects}", "")]
    return [(rejects.strip(), "")] if rejects else []
