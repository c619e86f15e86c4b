"""The outcome for a person: the same words for the terminal and for the page."""

from dataclasses import dataclass
from pathlib import Path

from wbd_node.calibration.plots import COLUMNS, Residuals, plot_residuals
from wbd_node.calibration.whole_robot.advice import advice
from wbd_node.calibration.whole_robot.diagnosis import hardware_warnings, left_out
from wbd_node.calibration.whole_robot.procedure import FitOutcome, FitVerdict
from wbd_node.calibration.whole_robot.wording import WORDING, FitRemark, findings
from wbd_node.recording.page import ReportPage

_REMEDIES = {
    FitVerdict.NO_GAIN: (
        "Either the robot already agrees with its settings, or the motion was too "
        "small to show how it differs."
    ),
    FitVerdict.IMU_UNEXPLAINED: (
        "The support must be the one named, and must not sway. Run `wbd-node check` on "
        "the recording. Only if the IMU is broken, do without it with --fixed-frame."
    ),
    FitVerdict.SENSORS_UNEXPLAINED: (
        "Check --support and --model, and that --pole and --standing are not swapped."
    ),
}


@dataclass(frozen=True)
class ReportTable:
    """Rows of text and numbers."""

    title: str
    columns: tuple[str, ...]
    rows: list[list[object]]


@dataclass(frozen=True)
class Report:
    """`lists` has lines of text under their headings. The page adds every parameter."""

    outcome: FitOutcome
    headline: str
    tables: list[ReportTable]
    lists: dict[str, list[str]]

    @classmethod
    def of(cls, outcome: FitOutcome) -> "Report":
        """Put an outcome into words."""
        tables = [*_residual_tables(outcome), _overview(findings(outcome))]
        lists = {
            "Hardware to check": hardware_warnings(outcome) or ["Nothing stands out."],
            "Left out, or assumed": left_out(outcome) or ["Nothing."],
            "What would help most": advice(outcome),
        }
        tables = [table for table in tables if table.rows]
        return cls(outcome, _headline(outcome), tables, lists)

    def write_page(self, path: Path) -> None:
        """Write it as one HTML file."""
        page = ReportPage("Self-calibration")
        page.paragraph(self.headline)
        for heading, lines in self.lists.items():
            page.heading(heading)
            page.bullets(lines)
        for table in self.tables:
            page.heading(table.title)
            page.table(table.columns, table.rows)
        outcome = self.outcome
        for take, residuals in zip(outcome.takes, outcome.residuals, strict=True):
            if residuals:
                heading = f"Measured minus predicted: {take.name}"
                plot_residuals(page, heading, list(residuals.values()))

        page.heading("Every parameter")
        page.paragraph(
            "Each is a change from the model and settings that the fit started with, "
            "with one standard deviation. One that is not shown stays at or near its "
            "prior: it moves only as part of a combination that is shown."
        )
        found = findings(outcome)
        for kind, wording in WORDING.items():
            page.heading(f"{_capital(wording.title)} ({wording.unit})")
            page.table(
                ("Parameter", "Change", "Deviation", "Prior", "The motion"),
                [_row(finding) for finding in found if finding.entry.kind is kind],
            )
        page.save(path)


def _headline(outcome: FitOutcome) -> str:
    verdict = outcome.verdict
    size = f"the residuals are {outcome.ratio:.0%} of what they were"
    if verdict is not FitVerdict.ACCEPTED:
        return f"Not calibrated: {verdict.value} ({size}). {_REMEDIES[verdict]}"
    if not outcome.uncalibrated:
        return f"Calibrated: {verdict.value}, where {size}."
    reasons = "; ".join(f"{name} {why}" for name, why in outcome.uncalibrated.items())
    return (
        f"Partly calibrated: {verdict.value}, where {size}. These sensors were not "
        f"calibrated: {reasons}."
    )


def _residual_tables(outcome: FitOutcome) -> list[ReportTable]:
    def row(name: str, residuals: Residuals) -> list[object]:
        return [name, *residuals.held_out_rms()]

    tables = []
    imu_rows = []
    for take, compared in zip(outcome.takes, outcome.residuals, strict=True):
        supports = " and ".join(take.rig.supports)
        title = f"Held-out RMS residual: {take.name}, on {supports}"
        rows = [row(own.name, own) for index, own in compared.items() if index]
        tables.append(ReportTable(title, COLUMNS, rows))
        if 0 in compared:
            imu_rows.append(row(take.name, compared[0]))
    columns = ("Recording", "Rate before (rad/s)", "after", "Accel. before (m/s²)")
    return [
        *tables,
        ReportTable("Held-out RMS residual: IMU", (*columns, "after"), imu_rows),
    ]


def _overview(found: list[FitRemark]) -> ReportTable:
    rows: list[list[object]] = []
    for kind, wording in WORDING.items():
        own = [finding for finding in found if finding.entry.kind is kind]
        shown = [finding for finding in own if finding.is_shown]
        largest = max(shown, key=lambda finding: abs(finding.change), default=None)
        example = f"{largest.label}: {largest.amount}" if largest else "none"
        rows.append([wording.title, f"{len(shown)} of {len(own)}", example])
    title = "Parameters; those not shown stay at or near their priors"
    return ReportTable(title, ("Kind", "Shown", "Largest change"), rows)


def _row(finding: FitRemark) -> list[object]:
    status = "shows it" if finding.is_shown else "does not show it"
    if not finding.prior:
        return [finding.label, 0.0, "", "", "has no data for it"]
    return [finding.label, finding.change, finding.deviation, finding.prior, status]


def _capital(text: str) -> str:
    return text[0].upper() + text[1:]
