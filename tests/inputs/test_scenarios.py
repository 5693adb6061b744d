import pytest

from coordinator.inputs.scenario import Scenario, read_scenario
from node_agent.files.sensor_table import SensorFiles
from node_agent.fusion.motion import RandomWalk
from node_agent.fusion.spaces import space_of
from node_agent.fusion.spaces.grid import Grid
from tests.inputs.reading import refusal

GRID = "[grid]\nx = [0, 20, 0.5]\ny = [-1, 1, 1]\n"
WHOLE = f"""topology = "links.csv"
Join_Timeout = 5
all-beliefs = true
{GRID}z = 1.8
[sensors]
model = "rss"
table = "données/sensors.csv"
readings = 'walk\\readings.csv'
truth = "../truth.csv"
[motion]
sigma = 0.7
"""


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_scenario_is_read_with_paths_relative_to_it(write, tmp_path, encoding, line_end):
    path = write("s.toml", WHOLE.replace("\n", line_end).encode(encoding))
    assert read_scenario(path) == Scenario(
        {
            "topology": str(tmp_path / "links.csv"),
            "join_timeout": 5.0,
            "all_beliefs": True,
            "readings": tmp_path / "walk/readings.csv",
            "truth": tmp_path / "../truth.csv",
        },
        space_of(Grid((0, 20, 0.5), (-1, 1, 1), 1.8)),
        SensorFiles("rss", tmp_path / "données/sensors.csv"),
        RandomWalk(0.7),
    )


@pytest.mark.parametrize("generator", ["karate", "geometric:20,0.5"])
def test_generator_is_not_taken_for_a_path(write, generator):
    scenario = read_scenario(write("s.toml", f'topology = "{generator}"'))
    assert scenario.options == {"topology": generator}


def test_path_is_found_however_its_accents_are_stored(write):
    file = write("é.csv", "")
    assert read_scenario(write("s.toml", 'prior = "e\u0301.csv"')).options["prior"].samefile(file)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("\ntolerence = 1e-6", "line 2: unknown key 'tolerence'; did you mean 'tolerance'?"),
        ("[sensor]", "line 1: unknown key 'sensor'; did you mean 'sensors'?"),
        (GRID + 'method = "urw"', "line 4: unknown key 'method' in [grid]; options go above"),
        ("sigma = 1", "it belongs in [motion]"),
        ('rounds = "5"', "line 1: rounds must be a whole number, not the text '5'"),
        ("rounds = true", "rounds must be a whole number"),
        ("rounds = 0x" + "f" * 5000, "rounds must be a whole number"),
        ("rho = nan", "rho must be a finite number"),
        ("rho = 0,5", "write numbers with a decimal point"),
        ("method = “urw”", "use straight quotation marks"),
        ('prior = "data\\run.csv"', "line 1: prior holds a control character; write paths with /"),
        ("all-beliefs = true\nall_beliefs = true", "line 2: 'all-beliefs' is given twice"),
        ("[grid]\nx = [0, 1, 1]", "line 1: [grid] needs y"),
        (GRID.replace(", 0.5", ""), "line 2: x must be [from, to, step]"),
        (GRID.replace("0.5", "0"), "step > 0"),
        ("[motion]\nsigma = 1", "this section needs a [grid]"),
        (GRID + "[motion]\nsigma = -1", "line 5: the sigma of [motion] cannot be negative"),
        (WHOLE.replace('"rss"', '"rssi"'), "line 9: unknown sensor model 'rssi'"),
    ],
    ids=lambda value: value[:30],
)
def test_slips_get_a_useful_message(write, text, cause):
    message = refusal(read_scenario, write("s.toml", text))
    assert "s.toml" in message and cause in message
