import pytest

from edgectl.config.loader import load_config
from edgectl.system.errors import InputError
from tests.support.backtests import EXAMPLE, saved

TEXT = EXAMPLE.read_text("utf-8")


def fault(folder, text, encoding="utf-8"):
    with pytest.raises(InputError) as caught:
        load_config(saved(folder, text, "site.toml", encoding))
    return str(caught.value).removeprefix(str(folder / "site.toml"))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_the_file_as_windows_saves_it(tmp_path, encoding):
    path = saved(tmp_path, TEXT.replace("\n", "\r\n"), "site.toml", encoding)
    assert load_config(path) == load_config(EXAMPLE)


def test_a_code_page_is_not_guessed_for_a_name(tmp_path):
    assert fault(tmp_path, '[site]\nname = "Büro"\n', "cp1252").startswith(", line 2: ")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("tolerance_c = 2 ", "tolerance_c = -2 ", "zone[hall-a].tolerance_c should be at least 0"),
        ("tolerance_c = 2 ", "tolerance_c = nan ", "zone[hall-a].tolerance_c should be"),
        ("setpoint_c = 23", 'setpoint_c = "23"', "zone[hall-b].setpoint_c should be a number"),
        ("setpoint_c = 23", "", "zone[hall-b].setpoint_c is missing"),
        ('name = "hall-b"', "", "zone[2].name is missing"),
        ("setpoint_c = 23", "setpiont_c = 23", "Did you mean setpoint_c?"),
        ("tolerance_c = 2 ", "tolerance = 2 ", "Did you mean tolerance_c?"),
        (
            "[[battery]]",
            "[[batteries]]",
            "batteries is not a key of edgectl. Did you mean battery?",
        ),
        ("[[battery]]", "[battery]", "battery should be written [[battery]]"),
        ("[solar]", "[[solar]]", "solar should be a table, written [solar]"),
        ("load_kw = 900", "shadow = true", "It belongs in the table control"),
        ('"lyapunov" ', '"best" ', "control.policy should be 'none', 'lyapunov' or 'lookahead'"),
        ('# v = "auto"', "v = 0", 'control.v should be "auto" or a number above 0'),
        ("Europe/Berlin", "Berlin", "site.timezone should be an IANA time zone"),
        ("reserve_kwh = 300", "reserve_kwh = 900", "battery[ups].reserve_kwh should be at most"),
        ("# published_at = ", 'published_at = "noon" #', "market.published_at should be a"),
        ("it_share = 0.4", "it_share = 0,4", "zone.it_share is not valid TOML"),
        ("shadow = true", "shadow = True", "Write true or false, in lower case"),
        ('"EUR"', "EUR", 'Put text in "quotation marks"'),
        ('"EUR"', "“EUR”", "Use straight quotation marks"),
    ],
)
def test_one_fault_gives_one_line_with_its_key(tmp_path, old, new, message):
    found = fault(tmp_path, TEXT.replace(old, new, 1))
    assert message in found
    assert "\n" not in found


def test_several_faults_are_listed_together(tmp_path):
    lines = fault(tmp_path, "[mqtt]\nport = 0\n").splitlines()
    assert lines == [
        " has 2 faults:",
        "  site is missing. Add the table [site] with name",
        "  mqtt.port should be at least 1 (it is 0)",
    ]


@pytest.mark.parametrize(
    "line",
    [
        'password = "hunter2"',
        "password = hunter2",
        'password = "hunter2',
        "password_file = 7355608",
        'host = "mqtt://me:hunter2@broker"',
        'port = "hunter2"',
        "hunter2",
    ],
)
def test_a_secret_is_never_repeated(tmp_path, line):
    found = fault(tmp_path, f'[site]\nname = "a"\n[mqtt]\n{line}\n')
    assert "hunter2" not in found
    assert "7355608" not in found


def test_a_password_is_sent_to_its_file(tmp_path):
    assert "password_file" in fault(tmp_path, '[site]\nname = "a"\n[mqtt]\npassword = "x"\n')


@pytest.mark.parametrize(
    "text",
    ["a = " + "[" * 50_000, "a." * 500_000 + "a = 1", "a = " + "9" * 50_000, "#" * 4_000_001],
    ids=["nested", "dotted", "long", "large"],
)
def test_a_file_past_a_limit_is_refused(tmp_path, text):
    assert "too deeply" in (found := fault(tmp_path, text)) or "limit of 4 MB" in found
