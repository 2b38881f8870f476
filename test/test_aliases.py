"""Aliases in settings files, which may stand for far more than the file holds."""

import pytest

from repetitive_control import SettingsError
from repetitive_control.designing.settings_files import load_settings


def nested(form):
    levels = [f"a{k}: &a{k} " + form.format(", ".join([f"*a{k - 1}"] * 9)) for k in range(1, 12)]
    return "\n".join(["a0: &a0 {k: 1}", *levels])


@pytest.mark.parametrize(
    "text", [nested("[{}]"), nested("{{<<: [{}]}}"), "a: &a [*a]"], ids=["lists", "merges", "loop"]
)
def test_aliases_without_bound_are_refused(tmp_path, text):
    (tmp_path / "s.yaml").write_text(text)
    with pytest.raises(SettingsError, match="line .*aliases repeat"):
        load_settings(tmp_path / "s.yaml")


def test_a_plain_alias_is_read(tmp_path):
    (tmp_path / "s.yaml").write_text("plant: {num: &same [2.0], den: *same}")
    assert list(load_settings(tmp_path / "s.yaml")["plant.den"]) == [2.0]


def test_deep_nesting_is_a_message(tmp_path):
    (tmp_path / "s.yaml").write_text("a: " + "[" * 5000)
    with pytest.raises(SettingsError, match="s.yaml"):
        load_settings(tmp_path / "s.yaml")
