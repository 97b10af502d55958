"""The collector that every check is given: it takes reasons to hold a row, warnings, and what UniBee must have."""

from migrate.model.reasons import Code
from migrate.model.records import Reason
from migrate.model.requirements import Requirement


class CheckResults:
    def __init__(self) -> None:
        self.reasons: list[Reason] = []
        self.warnings: list[Reason] = []
        self.needs: list[Requirement] = []

    def hold(self, code: Code, message: str) -> None:
        if (reason := code.because(message)) not in self.reasons:
            self.reasons.append(reason)

    def warn(self, code: Code, message: str) -> None:
        if (warning := code.because(message)) not in self.warnings:
            self.warnings.append(warning)

    def rounds(self, accepted: bool, message: str) -> None:
        """For a bill that differs by rounding alone."""
        if accepted:
            self.warn(Code.ROUNDED, message)
        else:
            self.hold(Code.ROUNDING_DIFFERS, message)

    def ask(self, accepted: bool, code: Code, message: str) -> bool:
        """For a change that leaves the bill as it is: holds the row unless the user has accepted it, else warns."""
        if accepted:
            self.warn(Code.RESHAPED, message)
        else:
            self.hold(code, message)
        return accepted
