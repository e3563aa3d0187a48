"""Only the parts of a URI that are known to be safe are shown."""

from urllib.parse import quote

import pytest
from hypothesis import given
from hypothesis import strategies as st

from pipeline._io import safe_uri, without_secrets

PLACES = (
    "postgresql://ann:{}@db:5432/runs",
    "https://{}@host/mlflow",
    "https://host:5000/mlflow?sig={}",
    "https://ann:x@host/mlflow?key={}&timeout=3",
    "http://[::1]:80/x?sig={}",
    "mssql+pyodbc:///?odbc_connect=DRIVER={{ODBC Driver 18}};PWD={};UID=ann",
    "mssql+pyodbc://db/runs;PWD={}",
    "sqlite:///q.db?key={}",
    "sqlite+pysqlcipher://:{}@/q.db",
    "ann:{}@host:5000",
)
AROUND = st.text("/?#@:;=& %1a", max_size=3)


@given(st.sampled_from(PLACES), AROUND, AROUND, st.sampled_from([str, quote]))
def test_no_password_shows_wherever_it_is_and_however_it_is_spelled(place, before, after, spell):
    uri = place.format(spell(password := f"{before}hunter2{after}"))
    assert "hunter2" not in safe_uri(uri)
    assert "hunter2" not in without_secrets(f"Cannot reach {uri}: bad port '{password}'", uri)


@pytest.mark.parametrize(
    ("text", "shown"),
    [
        ("mssql+pyodbc:///?odbc_connect=UID%3Dann%3BPWD%3Dhunter2", "mssql+pyodbc:///"),
        ("got 'mysql://ann:p/hunter2@db/runs'.", "got 'mysql://db/runs'."),
        ("at http://ann:12/hunter2@host: refused", "at http://***: refused"),
        ("mssql:///?odbc_connect=DRIVER={A B};PWD=hunter2", "mssql:/// B};PWD=***"),
    ],
)
def test_a_uri_within_text_is_cut_down(text, shown):
    assert without_secrets(text) == shown


@pytest.mark.parametrize(
    "uri",
    [
        "sqlite:///my café (2)/a@b.db?timeout=30",
        "postgresql://db.example:5432/runs?sslmode=require",
        "https://[::1]:5000/my%20mlflow",
        "databricks",
    ],
)
def test_a_harmless_uri_stays_whole(uri):
    assert safe_uri(uri) == uri
    assert without_secrets("needs tcp://HOST:PORT.") == "needs tcp://HOST:PORT."
