"""Running a job that has passed its trial."""

from dataclasses import replace

from rodentspm.batch.blanks import Blank
from rodentspm.batch.context import Context, Outputs, PlannedModel
from rodentspm.batch.fillings import Filling
from rodentspm.batch.forms import Batch
from rodentspm.batch.matlab.disk import Disk
from rodentspm.batch.matlab.interpreter import Interpreter
from rodentspm.batch.matlab.tokens import Token
from rodentspm.batch.schema import Fault
from rodentspm.batch.scripts.job import Job
from rodentspm.batch.scripts.session import Session
from rodentspm.batch.scripts.trial import Trial
from rodentspm.batch.steps import Step, plan_steps, run_steps
from rodentspm.support.arguments import argument
from rodentspm.support.errors import InputError
from rodentspm.support.notices import log

_LONGEST_LINE = 10_000  # characters that a script may print before a line is shown, ended or not
_MOST_LINES = 10_000  # that are shown of what a script prints


class _StepCrash(Exception):
    """Carries a step's unforeseen error past the interpreter, which would blame it on the script."""


class RealRun(Session):
    """The pass through a job that runs its steps. `finished` lists them."""

    def __init__(self, context: Context, trial: Trial) -> None:
        super().__init__(replace(context))
        self.disk = Disk(context.folder, self._locate, overwrite=context.overwrite)
        self.finished: list[Step] = []
        self._trial = trial
        self._unfinished_line = ""
        self._line_count = 0

    def perform(self, job: Job, filling: Filling) -> None:
        """Run the job with one filling."""
        if filling.label:
            log.info("For %s:", filling.label)
        try:
            super().perform(job, filling)
        except _StepCrash as crash:
            raise crash.args[0] from None

    def _follow_script(self, job: Job) -> Batch | None:
        """Run a script, and return the batch that it leaves to be run, if any."""
        interpreter = Interpreter(self, job.path, job.text, job.label)
        try:
            variables = interpreter.run(self._given_variables(interpreter))
        finally:
            self.show("\n")
        self._warn_of_vain_searches()
        steps = None if self._trial.runs_batches else self._batch_left(job, interpreter, variables)
        if steps is None and not self._step_count and (self._trial.runs_batches or interpreter.saved_batches):
            self._warn_of_idleness(job, interpreter)
        return steps

    def _warn_of_idleness(self, job: Job, interpreter: Interpreter) -> None:
        if interpreter.saved_batches:
            first = interpreter.saved_batches[0]
            log.warning("%s saves batches, such as %s, and runs none. Run each of those.", job.label, first)
        else:
            log.warning("%s", self._with_missing(f"{job.label} has run no step."))

    def _perform_batch(self, steps: Batch, blanks: list[Blank], token: Token | None) -> list[Outputs]:
        self.show("\n")
        if token is not None:
            log.info("Running the batch of %s.", token.place)
        context = self.context
        folder = context.folder
        context.forget_plans()
        faults = plan_steps(steps, context, blanks).faults
        context.folder = folder
        for blank in blanks:
            advice = argument("fill", {blank.own_name(blanks): "VALUE"})
            faults.append(Fault(blank.place, f"It was left blank. Give {advice}.", is_of_form=True))
        if faults:
            raise self._refusal(faults, token)
        self._foresee_contrasts()
        first_step = len(self.finished)
        try:
            run_steps(steps, context, self.finished)
        except InputError as error:
            raise self._failure(str(error), token) from error
        except Exception as error:
            raise _StepCrash(error) from error
        return [step.outputs for step in self.finished[first_step:]]

    def _foresee_contrasts(self) -> None:
        """Count the contrasts of later batches as planned, so that a script may repeat its own analysis."""
        for path, model in self.context.models.items():
            foreseen = self._trial.context.models.get(path, PlannedModel()).contrasts
            if len(foreseen) > len(model.contrasts):
                model.contrasts = foreseen

    def show(self, text: str) -> None:
        self._has_printed = True
        *lines, self._unfinished_line = (self._unfinished_line + text).split("\n")
        if len(self._unfinished_line) > _LONGEST_LINE:
            lines.append(self._unfinished_line)
            self._unfinished_line = ""
        for line in filter(str.strip, lines):
            self._line_count += 1
            if self._line_count <= _MOST_LINES:
                # A control character could rewrite the warnings that stand above it on the terminal.
                log.info(
                    "%s",
                    "".join(
                        letter for letter in line[:_LONGEST_LINE] if letter.isprintable() or letter == "\t"
                    ),
                )
            elif self._line_count == _MOST_LINES + 1:
                log.info("The rest of what the script prints is not shown.")
