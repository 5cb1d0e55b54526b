"""What the sampler found for one base."""

from dataclasses import dataclass, field

from .requests import Request

EVIDENCE = "log_evidence"


@dataclass
class Posterior:
    draws: Request | None = None
    """Of equal weight, chain after chain, with repeats side by side. None if there is no usable sample."""
    values: dict[str, float] = field(default_factory=dict)
    """The medians."""
    ci95: dict[str, list[float]] = field(default_factory=dict)
    log_evidence: float | None = None
    log_evidence_std: float | None = None
    effective_samples: int = 0
    runs: int = 0
    warnings: list[str] = field(default_factory=list)

    def progress(self, point: int) -> dict[str, object]:
        """As a store keeps it."""
        return {
            "found": self.draws is not None,
            "ci95": self.ci95,
            "profiles": {},
            "indistinguishable": [],
            "warnings": self.warnings,
            "point": point,
            "loss": EVIDENCE,
            "runs": self.runs,
            "log_evidence": self.log_evidence,
            "log_evidence_std": self.log_evidence_std,
            "effective_samples": self.effective_samples,
            "particles": self.draws.particles if self.draws else None,
        }
