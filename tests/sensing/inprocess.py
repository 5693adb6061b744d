"""`calibrate` and `simulate` within the test's own process, which is much quicker."""

import io
import json

from coordinator.calibration import calibrate_into
from coordinator.inputs.loading import load_inputs
from coordinator.inputs.scenario import gather_settings
from coordinator.results import RunRecorder
from coordinator.simulator import Weather, simulate


def save_table(path, header, rows):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("\n".join([header, *(",".join(map(str, row)) for row in rows), ""]))
    return path


def calibrated(out, scenario=None, **flags):
    """Returns what `calibrate` prints."""
    return "\n".join(calibrate_into(gather_settings(scenario, **flags), out))


def result_of(scenario, weather=None, readers=(), **flags):
    """The result.json of a simulated run, which must have no error."""
    inputs = load_inputs(gather_settings(scenario, **{"method": "tree"} | flags))
    with RunRecorder(inputs) as record:
        record.readers.extend(readers)
        simulate(inputs, record, weather or Weather())
        assert record.error is None, record.error
        record.write_json(text := io.StringIO())
    return json.loads(text.getvalue())


def presences(result):
    return [entry["presence"] for entry in result["epochs"]]


def answers(result):
    return [entry["top"][0]["hypothesis"] for entry in result["epochs"]]


def suspects(result):
    return [suspect["name"] for suspect in result["suspects"]]
