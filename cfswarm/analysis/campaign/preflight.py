"""What the files alone show of a mission with a user's barriers, before any worker starts."""

import sys
from contextlib import redirect_stdout

from cfswarm.core.findings import Finding
from cfswarm.flight.user.code import InlineCode, UserCode
from cfswarm.flight.user.places import barrier_judge
from cfswarm.mission.planning.feasibility import check_plan
from cfswarm.mission.schema.mission import Mission


def refusals(code: UserCode, mission: Mission) -> list[Finding]:
    judge = barrier_judge(mission, InlineCode(UserCode(barriers=code.barriers)))
    with redirect_stdout(sys.stderr):  # a barrier may print
        return [finding for finding in check_plan(mission, judge) if not finding.warning]
