import io

from pyomo_bundle.nonsmooth.history import Record
from pyomo_bundle.plugin.results.log import Log


def test_table_is_throttled_but_keeps_the_first_solution_and_the_last_record():
    stream = io.StringIO()
    log = Log([stream])
    records = [Record(call / 1000, call, 90.0, 100.0 if call >= 7 else None) for call in range(200)]
    for record in records:
        log.progress(record)
    log.finish("Interrupted.", records[-1])
    _, *rows, verdict = stream.getvalue().splitlines()
    assert [row.split()[0] for row in rows] == ["0", "7", "199"]
    assert verdict == "Interrupted. Bound 90, solution 100, gap 10.000%, 199 oracle calls, 0.20 s."
