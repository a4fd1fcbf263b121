"""What connecting to one drone showed. The station turns it into findings, and the standby
takes from it all that it needs to fly the drone without connecting again."""

import json
from dataclasses import asdict, dataclass, field
from typing import NamedTuple

from cfswarm.backends.onboard.fixes import Fix
from cfswarm.core.findings import Finding

PERIOD = 0.05  # s; under the slowest control rate, since each report needs a packet to ride on


class LogVariable(NamedTuple):
    quantity: str  # our name for it
    ident: int  # in this firmware's table
    type_code: int
    layout: str  # for `struct`
    factor: float  # to our units


@dataclass
class LinkReport:
    uri: str = ""  # with the dongle that it was given
    failure: str = ""  # why it cannot be flown; empty if it can
    in_use_mend: str = ""  # what to do, if the failure is that somebody else has it
    no_dongle: bool = False
    stalled: bool = False
    dongle_lacks: str = ""  # why its dongle cannot send to its address
    self_test_failed: bool = False
    console: str = ""  # the last that it printed

    release: str = ""
    device: str = ""
    protocol: int | None = None
    auto_arms: bool | None = None
    big_quad: bool = False  # whether that deck drives its motors
    decks: list[str] = field(default_factory=list)  # that give a position, if it needs one

    positioning: str = ""  # a key of `SYSTEMS`, if it flies on its own estimate
    converged: bool = False
    last_fix: Fix | None = None

    logged: list[LogVariable] = field(default_factory=list)
    period: float = PERIOD  # s between those reports
    polled: str = ""  # the request that stands in for what it cannot log
    unreported: list[str] = field(default_factory=list)  # of battery, supervisor, roll, pitch
    extra: list[LogVariable] = field(default_factory=list)  # of `firmware_log`
    extra_period: float = PERIOD
    extras_findings: list[Finding] = field(default_factory=list)

    params_absent: dict[str, str] = field(default_factory=dict)  # name: a similar one, or ""
    params_unfit: list[str] = field(default_factory=list)  # the value is outside its type
    params_wrong: dict[str, float | None] = field(default_factory=dict)  # name: as read back
    params_undo: dict[str, str] = field(default_factory=dict)  # name: the write, in hexadecimal

    trajectory_memory: int | None = None  # its number, once the drone is set up to land by itself
    cannot_land: str = ""  # why it could not be
    gains_left: bool = False  # it has those for that from an earlier flight, and keeps them

    round_time: float | None = None  # s from the start of its dongle's round until it is served
    link_quality: float | None = None  # the share of transmissions that were acknowledged
    inline: bool = False  # whether its driver and dongle have inline mode
    dongle_model: str = ""


def encode_reports(reports: dict[str, LinkReport]) -> bytes:
    return json.dumps({name: asdict(report) for name, report in reports.items()}).encode()


def decode_reports(message: bytes) -> dict[str, LinkReport]:
    reports = {name: LinkReport(**fields) for name, fields in json.loads(message).items()}
    for report in reports.values():  # JSON has made lists of these
        report.logged = [LogVariable(*each) for each in report.logged]
        report.extra = [LogVariable(*each) for each in report.extra]
        report.extras_findings = [Finding(**each) for each in report.extras_findings]  # type: ignore[arg-type]
        report.last_fix = report.last_fix and Fix(*report.last_fix)
    return reports
