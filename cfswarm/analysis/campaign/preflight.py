"""What the files alone show of a mission with a user's barriers, before any worker starts."""

import sys
from contextlib import redirect_stdout

from cfswarm.core.findings import Finding
from cfswarm.flight.user.code import InlineCode, UserCode
from cfswarm.flight.user.places import BarrierJudge
from cfswarm.mission.planning.feasibility import check_plan
from cfswarm.mission.schema.mission import Mission


def refusals(code: UserCode, mission: Mission) -> list[Finding]:
    judge = None
    if code.barriers:
        running = InlineCode(UserCode(barriers=code.barriers))
        judge = BarrierJudge(mission, running.names.barriers, running.wait_for)
    with redirect_stdout(sys.stderr):  # a barrier may print
        return [finding for finding in check_plan(mission, judge) if not finding.warning]
