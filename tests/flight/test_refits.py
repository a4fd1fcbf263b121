from contextlib import closing

import psutil
from support.learning import drive, drone
from support.operating import wait_for

from cfswarm.control.learning.learner import fit
from cfswarm.flight.refits import ProcessRefitter


def test_another_process_gives_the_same_fit_and_its_death_is_told():
    _, request = drive([drone()], 3).requests[0]
    others = set(psutil.Process().children())
    with closing(ProcessRefitter()) as refitter:
        (worker,) = set(psutil.Process().children()) - others
        assert refitter.ready.wait(60)
        refitter.submit([request])
        fits = []
        wait_for(lambda: fits.extend(refitter.collect()) or fits)
        assert [each.to_bytes() for each in fits] == [fit(request).to_bytes()]
        assert refitter.problem is None
        worker.kill()
        refitter.submit([request])
        wait_for(lambda: refitter.problem)
        assert "has died" in refitter.problem
