"""The charts of a user's own code: one for each signal, and one for each barrier."""

from collections.abc import Iterator, Sequence

import numpy as np

from cfswarm.analysis.report.charts import MAX_LEGEND_DRONES
from cfswarm.analysis.report.data import ReportData
from cfswarm.analysis.report.drawing import Json, layout, line
from cfswarm.flightlog.palette import ALARM, colour


def own_figures(flights: Sequence[ReportData]) -> Iterator[tuple[str, str, Json]]:
    """Each one's title, note and figure. Several logs share a chart where their names agree."""
    for title in dict.fromkeys(title for flight in flights for title in flight.own):
        traces, note = [], ""
        for index, flight in enumerate(flights):
            if (own := flight.own.get(title)) is None:
                continue
            note = own.note
            for k, name in enumerate(own.names):
                trace = line(*own.curve.points(k), name, colour(k))
                trace["showlegend"] = len(own.names) <= MAX_LEGEND_DRONES
                if len(flights) > 1:
                    legend = {"legendgroup": str(index), "showlegend": k == 0}
                    legend["hovertext"] = trace["name"]
                    trace = line(*own.curve.points(k), flight.label, colour(index)) | legend
                traces.append(trace)
            if own.limited and len(times := own.curve.points(0)[0]):
                guide = line([0, np.max(times)], [0, 0], "limit 0", ALARM, dash="dash")
                traces.append(guide | {"showlegend": index == 0})
        yield title, note, {"data": traces, "layout": layout("time (s)", ""), "axis": "swarm"}
