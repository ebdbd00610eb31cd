"""Every setting is also a flag, and means the same as with --set."""

import pytest

import alphasieve
from alphasieve.errors import SettingsError
from alphasieve.settings import Settings, make_settings

COMMANDS = {
    "run": ["--out", "x"],
    "check": [],
    "screen": ["table.csv", "--out", "x"],
    "prepare": ["--prices", "p.csv", "--out", "x"],
}


@pytest.fixture
def given(cli, monkeypatch):
    """The keywords with which a command calls its function."""

    def call(*flags, command="run"):
        seen = {}

        def record(*_, **keywords):
            seen.update(keywords)
            raise SettingsError("recorded")

        monkeypatch.setattr(alphasieve, command, record)
        assert cli(command, *COMMANDS[command], *flags)[2] == "Error: recorded\n"
        return seen

    return call


def settings_in(keywords):
    return make_settings({key: value for key, value in keywords.items() if key in Settings.model_fields})


@pytest.mark.parametrize("command", ["run", "check", "screen"])
def test_every_setting_is_a_flag(given, command):
    flags = [word for key in Settings.model_fields for word in (f"--{key.replace('_', '-')}", "1")]
    assert given(*flags, command=command).keys() >= Settings.model_fields.keys()


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        (
            "--weighting equal --min_price=5 --holdout_from 2001-01",
            {"weighting": "equal", "min_price": 5, "holdout_from": "2001-01"},
        ),
        ("--shift-returns -1", {"shift_returns": -1}),
        ("--classics study.toml --no-us-common-only", {"classics": True, "us_common_only": False}),
        (
            "--keep-returns false --symmetric --strict=true",
            {"keep_returns": False, "symmetric": True, "strict": True},
        ),
        ("--exclude-signals a,b --exclude-signals c", {"exclude_signals": ("a", "b", "c")}),
        ("--columns id=Code --columns ret=Gain", {"columns": {"id": "Code", "ret": "Gain"}}),
        ("--families [] --title [draft]\\é", {"families": (), "title": "[draft]\\é"}),
        ("--formula f=--ret --set title=--classics", {"formulas": {"f": "--ret"}, "title": "--classics"}),
    ],
)
def test_a_flag_means_what_the_keyword_does(given, flags, expected, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "study.toml").touch()
    assert settings_in(given(*flags.split())) == make_settings(expected)


def test_prepare_takes_its_own_settings_only(given, cli):
    assert given("--date-order", "dmy", command="prepare")["date_order"] == "dmy"
    assert "no flag --weighting" in cli("prepare", *COMMANDS["prepare"], "--weighting", "equal")[2]


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        ("--weigthing equal", "Did you mean --weighting?"),
        ("--retruns r.csv", "Did you mean --returns?"),
        ("--no-clasics", "Did you mean --no-classics?"),
        ("--lag 3", "--accounts-lag or --signal-lag"),
        ("--zzz", "alphasieve settings"),
        ("--weighting --classics", "--weighting needs a value"),
        ("--weighting equal --weighting value", "both 'equal' and 'value'"),
        ("--min-price 1 --set min-price=2", "both as a flag and with --set"),
        ("--weighting even", "weighting cannot be 'even'"),
    ],
)
def test_a_slip_gets_one_line_with_a_remedy(cli, flags, said):
    code, out, err = cli("check", "--returns", "r.csv", *flags.split())
    assert (code, out, err.count("\n")) == (2, "", 1)
    assert said in err


@pytest.mark.parametrize("command", ["run", "check"])
def test_signals_may_be_several_files_or_those_of_the_study(given, command):
    flags = ["--signals", "a.csv", "--signals", "value=b.csv"]
    assert list(given(*flags, command=command)["signals"]) == ["a.csv", "value=b.csv"]
    assert given(command=command)["signals"] is None
