"""The choice among the eight designs of `factorial_design`, and the six that are not factorials.

Each design has a method `layout`, which lays its scans out in factors and effects.
"""

from collections.abc import Sequence
from typing import Any

from pydantic import Field

from rodentspm.batch.fields import Files, Flag, Repeated, TwoFiles, listed
from rodentspm.batch.modules.stats.factorials import FlexibleFactorial, FullFactorial
from rodentspm.batch.modules.stats.layout import (
    NO_INTERACTION,
    ByLevel,
    Dependence,
    FactorOptions,
    Layout,
    Regressor,
    Scans,
    Subject,
    join_groups,
    number_replications,
    stack_conditions,
)
from rodentspm.batch.schema import Choice, Fields
from rodentspm.stats.design.factorial import effect_columns


def _one_way_layout(
    title: str, factor_name: str, groups: Sequence[list[str]], options: FactorOptions
) -> Layout:
    """Lay out groups of scans as the levels of one factor, with a column for each group."""
    scans, group_numbers = join_groups(groups)
    layout = Layout(title, scans)
    factor = layout.add_factor(factor_name, group_numbers, options)
    layout.columns += effect_columns([factor])
    return layout


class OneSample(Scans):
    """A one-sample t-test, with one column for the mean."""

    def layout(self) -> Layout:
        layout = Layout("One sample t-test", self.scans)
        layout.add_mean()
        return layout


class TwoSample(FactorOptions):
    """A two-sample t-test, with a column for each group."""

    scans1: Files
    scans2: Files

    def layout(self) -> Layout:
        return _one_way_layout("Two-sample t-test", "Group", [self.scans1, self.scans2], self)


class Pair(Fields):
    """One animal's scans in the two conditions."""

    scans: TwoFiles


class Paired(ByLevel):
    """A paired t-test, with a column for each condition and for each animal."""

    pair: Repeated[Pair]

    @classmethod
    def modernise(cls, given: dict[str, Any]) -> dict[str, Any]:
        # SPM5 and SPM8 had these too. With two conditions and a column for each pair, they change no test.
        return super().modernise(
            {name: value for name, value in given.items() if name not in ("dept", "variance")}
        )

    def layout(self) -> Layout:
        scans, subject_numbers = join_groups([pair.scans for pair in self.pair])
        layout = Layout("Paired t-test", scans)
        subject = layout.add_factor("Subject", subject_numbers, self)
        layout.columns += effect_columns([subject], "block")
        condition = layout.add_factor("Condition", number_replications(subject_numbers[:, None]), ByLevel())
        layout.columns += effect_columns([condition])
        return layout


class RegressionCovariate(Regressor):
    """A covariate of a multiple regression, which has no factor to interact with."""

    @classmethod
    def modernise(cls, given: dict[str, Any]) -> dict[str, Any]:
        # Scripts often fill `mcov` as they do `cov`. Only an iCFI that asks for nothing can be passed over.
        if listed(given.get("iCFI")) == [NO_INTERACTION]:
            given = {name: value for name, value in given.items() if name != "iCFI"}
        return super().modernise(given)


class Regression(Scans):
    """A multiple regression on the covariates `mcov`, with an intercept if `incint`."""

    mcov: Repeated[RegressionCovariate] = Field(default_factory=list)
    incint: Flag = 1

    def layout(self) -> Layout:
        layout = Layout("Multiple regression", self.scans, regressors=self.mcov)
        if self.incint:
            layout.add_mean()
        return layout


class Anova(FactorOptions):
    """A one-way ANOVA, with a column for each group."""

    icell: Repeated[Scans]

    def layout(self) -> Layout:
        return _one_way_layout("ANOVA", "Groups", [cell.scans for cell in self.icell], self)


class WithinAnova(FactorOptions):
    """A one-way ANOVA within subjects, with a column for each condition and for each animal."""

    dept: Dependence = 1
    fsubject: Repeated[Subject]

    def layout(self) -> Layout:
        scans, subject_numbers = join_groups([subject.scans for subject in self.fsubject])
        layout = Layout("ANOVA - within subject", scans)
        subject = layout.add_factor("Subject", subject_numbers, ByLevel())
        layout.columns += effect_columns([subject], "block")
        conditions = stack_conditions(self.fsubject, factor_count=1)[:, 0]
        condition = layout.add_factor("Groups", conditions, self)
        layout.columns += effect_columns([condition])
        return layout


class Designs(Choice):
    """The field `des`, which holds one of the eight designs."""

    t1: OneSample | None = None
    t2: TwoSample | None = None
    pt: Paired | None = None
    mreg: Regression | None = None
    anova: Anova | None = None
    anovaw: WithinAnova | None = None
    fd: FullFactorial | None = None
    fblock: FlexibleFactorial | None = None

    def layout(self) -> Layout:
        """Lay out the scans of the chosen design."""
        _, design = self.chosen
        return design.layout()
